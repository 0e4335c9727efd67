"""Which solver to run on a relaxation, with which scaling, and whether it fits in memory."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from lasserre_opf.errors import TooLargeError
from lasserre_opf.moments.size import Size
from lasserre_opf.sdp.memory import usable_memory
from lasserre_opf.sdp.problem import Floats, Layout, Sdp
from lasserre_opf.sdp.run import installed_solvers, memory_needed

SMALL = 200
"""Variables up to which SDPA, compiled and quick to start, goes first."""
DENSE = 2500
"""Variables up to which a solver with a dense Schur complement is worth a try."""
MEMORY_SHARE = 0.85
START_SCALES = {"builtin": (100.0, 1e4, 1.0), "sdpa": (100.0, 1.0, 1e4), "sdpa-python": (100.0, 1.0, 1e4)}
"""The starting points to try in turn. The other solvers choose their own."""


def candidates(solver: str, sdp: Sdp) -> list[tuple[str, float]]:
    """Solvers and start scales, in the order to try them while accuracy falls short."""
    if solver != "auto":
        return [(solver, scale) for scale in START_SCALES.get(solver, (100.0,))]
    variables = len(sdp.cost)
    order = [("sdpa-python", 100.0)] * (variables <= SMALL) + candidates("builtin", sdp)
    order += [("csdp", 100.0)] * (variables <= DENSE) + [("cvxopt", 100.0), ("clarabel", 100.0)] * (variables <= SMALL)
    installed = installed_solvers()
    return [choice for choice in order if choice[0] in installed]


def require_memory(size: Size, solver: str | None, advice: str) -> None:
    """Refuse a relaxation that cannot be built or, if a solver is named, solved on this machine."""
    needed = size.build_memory
    if solver is not None:
        needed += memory_needed("builtin" if solver == "auto" else solver, size.blocks, size.moments, size.schur)
    if needed > MEMORY_SHARE * usable_memory():
        raise TooLargeError(
            f"this relaxation has about {size.moments:,} moments and a matrix of order {size.largest_block:,}: it "
            f"needs about {needed / 1e9:,.0f} GB of memory, and this machine has {usable_memory() / 1e9:,.0f} GB. "
            f"Try {advice}"
        )


def constant_ray(sdp: Sdp) -> Floats | None:
    """The dual ray of a diagonal entry that is a negative constant, if there is one. No solver is needed for that."""
    varying = np.bincount(sdp.matrices[:, 1:].indices, minlength=sdp.layout.length) > 0
    broken = ~varying & (sdp.layout.weights == 1) & (sdp.slack(np.zeros(len(sdp.cost))) < 0)
    return np.eye(1, sdp.layout.length, int(broken.argmax()))[0] if broken.any() else None


def feasibility_problem(sdp: Sdp) -> Sdp:
    """Minimise t ≥ -1 with X + t·I ⪰ 0. It has an interior, and if t > 0 its dual is a ray of the original."""
    shift = sp.csc_array((sdp.layout.weights == 1).astype(float)[:, None])
    floor = sp.csc_array(([-1.0, 1.0], ([0, 0], [0, len(sdp.cost) + 1])))
    matrices = sp.vstack([sp.hstack([sdp.matrices, shift]), floor], format="csc")
    return Sdp(Layout((*sdp.layout.sizes, -1)), np.eye(1, len(sdp.cost) + 1, len(sdp.cost))[0], matrices)
