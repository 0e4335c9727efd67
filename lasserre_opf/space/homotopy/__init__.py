"""All isolated solutions of quadratic equations f(x) = p, for many right-hand sides p. See docs/spaces.md."""

from lasserre_opf.space.homotopy.family import Family, Solutions, prepare
from lasserre_opf.space.homotopy.system import ONE, QuadraticSystem

__all__ = ["ONE", "Family", "QuadraticSystem", "Solutions", "prepare"]
