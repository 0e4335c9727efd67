"""What a certificate's residual can cost at a feasible point, cell by cell.

Each term r·m is at least -|r|·|m|, and at least 0 if m is a square and r ≥ 0. Two bounds on |m| serve:

- the product of its coordinates' radii;
- the inequality of means, |m| ≤ Σ (e_i/n_i)·|z_i|^n_i + (1 - Σ e_i/n_i), where z_i has the exponent e_i in m and
  |z_i|^n_i is its highest pure power in the residual. A residual that has a small positive *margin* on those powers
  then pays for the rest with no radius at all. That matters for drops, whose radii can be huge or unknown.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.moments.basis import Basis, Monomials
from lasserre_opf.moments.relaxation import CellGroup, Relaxation
from lasserre_opf.sdp.problem import Floats, Ints


@lru_cache(maxsize=1024)
def _classified(basis: Basis, order: int) -> tuple[Monomials, NDArray[np.bool_], Ints]:
    """The monomials with each coordinate and its conjugate as one; which are squares; and which are pure powers."""
    monomials = basis.monomials(2 * order, 0)
    sizes = np.minimum(monomials, basis.mirror[monomials])
    counts = (monomials[:, :, None] == monomials[:, None, :]).sum(axis=2)
    mirrored = (basis.mirror[monomials][:, :, None] == monomials[:, None, :]).sum(axis=2)
    real = basis.mirror[monomials] == monomials
    squares = ((monomials == 0) | np.where(real, counts % 2 == 0, counts == mirrored)).all(axis=1)
    pure = squares & ((sizes == sizes[:, :1]) | (sizes == 0)).all(axis=1) & (sizes[:, 0] > 0)
    return sizes, squares, np.flatnonzero(pure)


@dataclass(frozen=True, eq=False)
class _Means:
    """For the cells of one group, by cell and coordinate: n_i, the column of |z_i|^n_i, and the margin that is lacking.

    `constant` is what the inequality of means costs besides, and `beyond` the sizes of the terms that it cannot bound.
    """

    powers: Ints
    columns: Ints
    lacking: Floats
    constant: Floats
    beyond: Floats


class ResidualBound:
    """`errors` bound how far the computed `residual` is from the exact one. Both are by moment; column 0 is ignored."""

    def __init__(self, relaxation: Relaxation, residual: Floats, errors: Floats) -> None:
        self._relaxation, self._parts = relaxation, []
        unclaimed = np.arange(len(residual)) > 0
        for group in relaxation.groups:
            first = np.zeros(group.columns.size, dtype=bool)  # a version 1 relaxation's cells share their moments
            first[np.unique(group.columns, return_index=True)[1]] = True
            own = first.reshape(group.columns.shape) & unclaimed[group.columns]
            unclaimed[group.columns] = False
            least, most = (own * side[group.columns] for side in (residual - errors, abs(residual) + errors))
            sizes = np.where(_classified(group.basis, group.order)[1], np.maximum(-least, 0.0), most)
            self._parts.append((group, sizes, _means(group, least, sizes, most > 0)))

    def total(self, radii: list[Floats]) -> float:
        """An upper bound, but for its own rounding. `radii` are those of each group's coordinates, by cell."""
        total = 0.0
        for (group, sizes, means), own in zip(self._parts, radii, strict=True):
            reach = own[:, group.monomials].prod(axis=2)
            direct = _priced(sizes, reach)
            by_means = means.constant + _priced(means.beyond, reach) + _priced(means.lacking, own**means.powers)
            total += float(np.minimum(direct, by_means).sum())
        return total

    def margins(self) -> Floats:
        """By moment, the margins that are lacking."""
        margins = np.zeros(self._relaxation.shifts.shape[1])
        for _, _, means in self._parts:
            np.add.at(margins, means.columns, np.maximum(means.lacking, 0.0))
        margins[0] = 0.0
        return margins


def _priced(sizes: Floats, reach: Floats) -> Floats:
    """What is not there costs nothing, even with no radius."""
    return (np.where(sizes > 0, reach, 0.0) * sizes).sum(axis=1)


def _means(group: CellGroup, least: Floats, sizes: Floats, present: NDArray[np.bool_]) -> _Means:
    coordinates, _, pure = _classified(group.basis, group.order)
    cells, width = np.arange(len(sizes))[:, None], len(group.basis.weights)
    powers, places = np.zeros((2, len(sizes), width), dtype=np.int64)
    for monomial in pure.tolist():  # in rising order
        coordinate = coordinates[monomial, 0]
        powers[present[:, monomial], coordinate], places[present[:, monomial], coordinate] = (
            (coordinates[monomial] > 0).sum(),
            monomial,
        )
    shares = np.where(powers > 0, 1 / np.maximum(powers, 1), 2.0)
    shares[:, 0] = 0.0
    shares, others = shares[:, coordinates], sizes.copy()
    others[cells, places] = 0.0
    within = shares.sum(axis=2) <= 1 + 1e-9  # the shares are fractions with small denominators
    bounded = others * within
    keys = (cells[:, :, None] * width + coordinates).ravel()
    needed = np.bincount(keys, (bounded[:, :, None] * shares).ravel(), powers.size).reshape(powers.shape)
    lacking = needed * (1 + 1e-9) - least[cells, places]
    constant = (bounded * np.maximum(1 - shares.sum(axis=2) + 1e-15, 0.0)).sum(axis=1)
    return _Means(powers, group.columns[cells, places], lacking, constant, others - bounded)
