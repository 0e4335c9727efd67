"""A family of systems f(x) = p: solved once at a generic point, then at many real points by short paths."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lasserre_opf.errors import InputError
from lasserre_opf.space.homotopy._kernel import REGULAR
from lasserre_opf.space.homotopy.generic import Generic, solve_generic
from lasserre_opf.space.homotopy.paths import SAME, move, union
from lasserre_opf.space.homotopy.special import SAME_SINGULAR, Fibre, descend
from lasserre_opf.space.homotopy.system import Complexes, QuadraticSystem, Reals, random_complex

ARC = 0.4j  # a real segment meets the points where two solutions merge; an arc bent this much passes beside them
DETOURS = 2  # routes from the family's generic point, tried when the hop from the previous point loses a solution
SORT_DECIMALS = 6  # so that rounding noise in equal coordinates does not decide the order of solutions


@dataclass(frozen=True)
class Solutions:
    """The isolated solutions at one point. `real` has one row for each real one, in falling order.

    `singular` marks the rows that are multiple roots, which are less accurate. `count` includes complex solutions.
    `unresolved` counts paths of unknown fate, and `nonisolated` those that ended on a continuum of solutions.
    """

    real: Reals
    singular: NDArray[np.bool_]
    count: int
    unresolved: int
    nonisolated: int

    @property
    def complete(self) -> bool:
        """Every path is accounted for, from the generic solve on, and none met a continuum of solutions."""
        return not (self.unresolved or self.nonisolated)


@dataclass(frozen=True)
class Family:
    """What `prepare` found. It holds only arrays, so it can be sent to workers.

    `fibre` solves the system at `base`, which is random where parameters vary and equals `parameters` elsewhere.
    """

    generic: Generic
    parameters: Reals
    fixed: NDArray[np.bool_]
    base: Complexes
    fibre: Fibre
    seed: int

    @property
    def paths(self) -> int:
        """Paths tracked per point."""
        return len(self.generic.points if self._degenerate else self.fibre.regular)

    @property
    def _degenerate(self) -> bool:
        """The regular solutions at `base` do not lead to all isolated solutions, or are not known to."""
        return bool(len(self.fibre.multiple) or self.fibre.unresolved)

    def solve(self, point: ArrayLike | None = None) -> Solutions:
        """The solutions at one point, by default the one given to `prepare`."""
        return next(self.solve_many([self.parameters if point is None else point]))

    def solve_many(self, points: Iterable[ArrayLike]) -> Iterator[Solutions]:
        """The solutions at each point, lazily. Each starts from the one before, so list neighbours together."""
        equations, rng = self.generic.equations, np.random.default_rng([self.seed, 1])
        source, starts = self.base, self.fibre.regular
        for point in points:
            values = _checked(point, equations.size)
            if (changed := self.fixed & (values != self.parameters)).any():
                raise InputError(f"parameter {np.argmax(changed)} changed, but `varying` does not list it")
            target = equations.mix @ values
            if self.fixed.all():
                yield self._report(self.fibre)
            elif self._degenerate or (found := self._hop(starts, source, target, rng)) is None:
                yield self._report(descend(self.generic, target, rng))
            else:
                source, starts = target, found
                yield self._report(Fibre(found, found[:0], self.fibre.nonisolated))

    def _hop(
        self, starts: Complexes, source: Complexes, target: Complexes, rng: np.random.Generator
    ) -> Complexes | None:
        """No member has more isolated solutions than a generic one: that many distinct ones are all, however found."""
        terms, total = self.generic.equations.terms, len(starts)
        arc = ARC * (source - target)
        found = starts[:0] if source is self.base else self._hop_half(starts, source, target)
        if len(found) < total:
            found = union(found, move(terms, starts, source, target, arc).having(REGULAR))
        for _ in range(DETOURS):
            if len(found) < total:
                bulge = random_complex(rng, len(target)) * abs(self.base - target)
                found = union(found, move(terms, self.fibre.regular, self.base, target, bulge).having(REGULAR))
        return found if len(found) == total else None

    def _hop_half(self, starts: Complexes, source: Complexes, target: Complexes) -> Complexes:
        """Between real points, track one of each conjugate pair and mirror it; track both if the pair turns real."""
        equations, arc = self.generic.equations, ARC * (source - target)
        imaginary = (starts - equations.mirror(starts)).view(float)
        half = starts[np.einsum("ij,j->i", imaginary, np.sin(np.arange(imaginary.shape[1]) ** 2 + 1)) > -SAME]
        ends = move(equations.terms, half, source, target, arc)
        found = ends.having(REGULAR)
        found = union(found, equations.mirror(found))
        if len(found) < len(starts):
            split = half[(ends.fates != REGULAR) | self._is_real(ends.points, SAME)]
            found = union(found, move(equations.terms, equations.mirror(split), source, target, arc).having(REGULAR))
        return found

    def _is_real(self, points: Complexes, tolerance: float) -> NDArray[np.bool_]:
        return (abs(points - self.generic.equations.mirror(points)) / (1 + abs(points))).max(axis=1) <= tolerance

    def _report(self, fibre: Fibre) -> Solutions:
        generic = self.generic
        regular = fibre.regular[self._is_real(fibre.regular, SAME)]
        multiple = fibre.multiple[self._is_real(fibre.multiple, SAME_SINGULAR)]
        x = (np.concatenate([regular, multiple]) @ generic.equations.to_real).real
        order = np.lexsort(-x.round(SORT_DECIMALS).T[::-1])
        count = len(fibre.regular) + len(fibre.multiple)
        unresolved = fibre.unresolved + max(generic.unresolved, not generic.confirmed)
        return Solutions(x[order], order >= len(regular), count, unresolved, fibre.nonisolated)


def prepare(
    system: QuadraticSystem,
    parameters: ArrayLike,
    varying: Sequence[int] = (),
    *,
    seed: int = 0,
    time_limit: float = 600.0,
) -> Family:
    """Solve f(x) = p generically, for p equal to `parameters` except at the indices `varying`.

    List only what varies: a parameter held at a special value, such as a zero injection, then saves paths at
    every point. Raises `TooLargeError` if the estimated time exceeds `time_limit` seconds.
    """
    values = _checked(parameters, system.size)
    if not all(0 <= index < system.size for index in varying):
        raise InputError(f"`varying` must list equations from 0 to {system.size - 1}")
    if seed < 0:
        raise InputError(f"the seed must not be negative, but is {seed}")
    fixed = ~np.isin(np.arange(system.size), varying)
    rng = np.random.default_rng([seed, 0])
    generic = solve_generic(system, rng, time_limit)
    mix = generic.equations.mix
    base = mix @ np.where(fixed, values, random_complex(rng, system.size) / abs(mix).max(axis=0))
    return Family(generic, values, fixed, base, descend(generic, base, rng), seed)


def _checked(point: ArrayLike, size: int) -> Reals:
    values = np.asarray(point)
    if values.shape != (size,) or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"a point must be {size} finite real numbers, one per equation, but is {values}")
    return values.astype(float)
