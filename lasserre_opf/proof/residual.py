"""What a certificate's residual can cost at a feasible point, cell by cell.

Each term r·m is at least -|r|·|m|, and at least 0 if m is a square and r ≥ 0. Two bounds on |m| serve:

- the product of its coordinates' radii;
- the inequality of means, |m| ≤ Σ (e_i/n_i)·|z_i|^n_i + (1 - Σ e_i/n_i), where z_i has the exponent e_i in m and
  |z_i|^n_i is its highest pure power in the residual. A residual that has a small positive *reserve* on those powers
  then pays for the rest with no radius at all. That matters for drops, whose radii can be huge or unknown.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.moments.basis import Basis, Monomials
from lasserre_opf.moments.relaxation import CellGroup, Relaxation
from lasserre_opf.sdp.problem import Floats, Ints

TOO_LARGE_A_SHARE = 2.0
"""In place of 1/n_i where z_i has no pure power, so that the inequality of means is not used on its monomials."""
SLACK = 1e-9
"""Shares are fractions with small denominators, so a sum of them that exceeds 1 does so by far more than this.

It also exceeds the relative rounding error in the reserves that are needed, from which others are subtracted.
"""
SHARE_ROUNDING = 1e-15
"""Exceeds the rounding error in 1 - Σ e_i/n_i."""


class _Kinds(NamedTuple):
    """A basis's monomials with conj(z) written as z, which of them are `squares`, and where the `pure` powers are."""

    moduli: Monomials
    squares: NDArray[np.bool_]
    pure: Ints


@lru_cache(maxsize=1024)
def _kinds(basis: Basis, order: int) -> _Kinds:
    """A square has each real coordinate an even number of times, and each complex one as often as its conjugate."""
    monomials = basis.monomials(2 * order, 0)
    conjugates = basis.mirror[monomials]
    exponents = (monomials[:, :, None] == monomials[:, None, :]).sum(axis=2)
    conjugate_exponents = (conjugates[:, :, None] == monomials[:, None, :]).sum(axis=2)
    paired = np.where(conjugates == monomials, exponents % 2 == 0, exponents == conjugate_exponents)
    squares = (paired | (monomials == 0)).all(axis=1)
    moduli = np.minimum(monomials, conjugates)
    in_one_coordinate = ((moduli == moduli[:, :1]) | (moduli == 0)).all(axis=1) & (moduli[:, 0] > 0)
    return _Kinds(moduli, squares, np.flatnonzero(squares & in_one_coordinate))


@dataclass(frozen=True, eq=False)
class _Means:
    """For the cells of one group, by cell and coordinate: n_i, the column of |z_i|^n_i, and its lacking reserve.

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
        self._moments, self._parts = len(residual), []
        lowest, largest = residual - errors, abs(residual) + errors
        for group, own in zip(relaxation.groups, _counted(relaxation), strict=True):
            least, most = np.where(own, lowest[group.columns], 0.0), np.where(own, largest[group.columns], 0.0)
            # Each term is at least -size·|m|.
            sizes = np.where(_kinds(group.basis, group.order).squares, np.maximum(-least, 0.0), most)
            self._parts.append((group, sizes, _means(group, least, sizes, most > 0)))

    def total(self, radii: list[Floats]) -> float:
        """An upper bound, but for its own rounding. `radii` are those of each group's coordinates, by cell."""
        total = 0.0
        for (group, sizes, means), own in zip(self._parts, radii, strict=True):
            reach = own[:, group.monomials].prod(axis=2)
            by_radii = _priced(sizes, reach)
            by_means = means.constant + _priced(means.beyond, reach) + _priced(means.lacking, own**means.powers)
            total += float(np.minimum(by_radii, by_means).sum())
        return total

    def reserves(self) -> Floats:
        """By moment, the reserves that are lacking."""
        reserves = np.zeros(self._moments)
        for _, _, means in self._parts:
            np.add.at(reserves, means.columns, np.maximum(means.lacking, 0.0))
        reserves[0] = 0.0
        return reserves


def _counted(relaxation: Relaxation) -> Iterator[NDArray[np.bool_]]:
    """For each group, by cell and monomial: whether the moment counts there. Each but the constant counts once.

    Only the cells of a version 1 relaxation share their moments.
    """
    counted_in = np.full(relaxation.shifts.shape[1], -1)
    for group in relaxation.groups:
        counted_in[group.columns] = np.array(group.cells)[:, None]
    counted_in[0] = -1
    for group in relaxation.groups:
        yield counted_in[group.columns] == np.array(group.cells)[:, None]


def _priced(sizes: Floats, reach: Floats) -> Floats:
    """What is not there costs nothing, even with no radius."""
    return (np.where(sizes > 0, reach, 0.0) * sizes).sum(axis=1)


def _means(group: CellGroup, least: Floats, sizes: Floats, present: NDArray[np.bool_]) -> _Means:
    """By cell and monomial: the `least` that its coefficient can be, its term's size, and whether it has one."""
    moduli, _, pure = _kinds(group.basis, group.order)
    cells, width = np.arange(len(sizes))[:, None], len(group.basis.weights)

    # The highest pure power of each coordinate, and its place among the monomials.
    powers, places = np.zeros((2, len(sizes), width), dtype=np.int64)
    for place in pure.tolist():  # in rising order
        having, coordinate = present[:, place], moduli[place, 0]
        powers[having, coordinate] = np.count_nonzero(moduli[place])
        places[having, coordinate] = place
    others = sizes.copy()
    others[cells, places] = 0.0

    # Each factor z_i of a monomial has the share 1/n_i. The inequality holds if its shares add up to 1 at most.
    reciprocals = np.where(powers > 0, 1 / np.maximum(powers, 1), TOO_LARGE_A_SHARE)
    reciprocals[:, 0] = 0.0
    shares = reciprocals[:, moduli]
    totals = shares.sum(axis=2)
    bounded = np.where(totals <= 1 + SLACK, others, 0.0)

    keys = (cells[:, :, None] * width + moduli).ravel()
    needed = np.bincount(keys, (bounded[:, :, None] * shares).ravel(), powers.size).reshape(powers.shape)
    lacking = needed * (1 + SLACK) - least[cells, places]
    constant = (bounded * np.maximum(1 - totals + SHARE_ROUNDING, 0.0)).sum(axis=1)
    return _Means(powers, group.columns[cells, places], lacking, constant, others - bounded)
