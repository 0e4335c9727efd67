"""A relaxation as sparse rows over the moments of its cells.

The rows, `shifts`, are the *shifted moments* L(g·w) of polynomials g for monomials w. A localizing matrix is a pattern
applied to the shifted moments of its constraint, a moment matrix is that of g = 1, and an equation h = 0 sets its
shifted moments to zero. The rows of a link are the differences between two cells' values of the same moments.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Basis, Complexes, Monomials, Pattern, basis_of
from lasserre_opf.moments.choice import CoordinateChoice, CoordinateSystem
from lasserre_opf.moments.links import Link
from lasserre_opf.moments.plan import Plan
from lasserre_opf.moments.rows import Rows
from lasserre_opf.moments.systems import CoordinateTable
from lasserre_opf.polynomials.catalogue import Support
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.polynomials.ragged import Ragged, equal_keys, spans
from lasserre_opf.sdp.conic import Matrices, Stack
from lasserre_opf.sdp.problem import Floats, Ints

OBJECTIVE_ROW = 0
SCALAR = basis_of((), 1).patterns(0)[0]


class Block(NamedTuple):
    """A matrix that must be positive semidefinite: `pattern` applied to the rows of `shifts` from `start` on.

    `constraint` is None for a moment matrix, and `cell` is None for a constraint that holds for the mean alone.
    """

    pattern: Pattern
    start: int
    cell: int | None
    constraint: int | None


class Equation(NamedTuple):
    """The rows from `start` on, one for each of `monomials`, are zero. They are those of a constraint, or of a link."""

    start: int
    monomials: Monomials
    cell: int | None
    source: int | Link


@dataclass(frozen=True, eq=False)
class CellGroup:
    """Cells of one basis and order. Cell `cells[i]` has the moment of `monomials[k]` in the column `columns[i, k]`."""

    basis: Basis
    order: int
    cells: list[int]
    columns: Ints
    coordinates: CoordinateTable

    @property
    def monomials(self) -> Monomials:
        return self.basis.monomials(2 * self.order, 0)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Minimise row 0 of `shifts` @ y, with y[0] = 1, the rows of the `equations` zero, and the blocks semidefinite.

    Cell k has the coordinates `systems[k]`, and its monomials have the moments y[`columns[k]`]. Where a polynomial
    holds for the mean alone, `homes` has the cell of each of its pieces.
    """

    choice: CoordinateChoice
    columns: Ragged
    rows: Rows
    blocks: tuple[Block, ...]
    equations: tuple[Equation, ...]
    homes: Mapping[Support, int]

    @property
    def problem(self) -> Problem:
        return self.choice.problem

    @property
    def plan(self) -> Plan:
        return self.choice.plan

    @cached_property
    def systems(self) -> tuple[CoordinateSystem, ...]:
        return tuple(self.choice.reduced[cell.variables] for cell in self.plan.cells)

    @property
    def shifts(self) -> sp.csr_array:
        return self.rows.values

    def equation_rows(self, *, links_only: bool = False) -> Ints:
        chosen = [e for e in self.equations if not links_only or isinstance(e.source, Link)]
        starts, counts = np.array([(e.start, len(e.monomials)) for e in chosen], dtype=np.int64).reshape(-1, 2).T
        return spans(starts, counts)

    @cached_property
    def groups(self) -> list[CellGroup]:
        systems, numbers, orders = self.choice.systems, self.choice.of_cells, self.choice.cover.orders
        groups = []
        for cells in sorted(equal_keys(self.choice.cell_kinds), key=lambda cells: cells[0]):
            basis, order = systems.basis(numbers[cells[0]]), int(orders[cells[0]])
            table = systems.coordinates(numbers[cells])
            groups.append(CellGroup(basis, order, cells.tolist(), self.columns.table(cells), table))
        return groups

    @cached_property
    def patterns(self) -> tuple[list[Pattern], Ints, Ints]:
        """The distinct patterns, and for each block the number of its pattern and its first row."""
        numbers: dict[Pattern, int] = {}
        kinds = [numbers.setdefault(block.pattern, len(numbers)) for block in self.blocks]
        return list(numbers), np.array(kinds, dtype=np.int64), np.array([b.start for b in self.blocks], dtype=np.int64)

    def coordinates_at(self, x: Floats, group: CellGroup) -> Complexes:
        """The values at a point, by cell of the group and by coordinate from 0 on."""
        centres, is_phasor = self.choice.coordinates.centres, self.choice.nodes.is_phasor
        nodes, parents, steps, parts = group.coordinates

        def unscaled(nodes: Ints) -> Complexes:
            """W for a phasor, and x less its centre for a real variable."""
            values, phasors = x[nodes] - centres[nodes], nodes[is_phasor[nodes]]
            values[is_phasor[nodes]] = (x[phasors] + 1j * x[phasors + 1]) / centres[phasors]
            return values

        z = (unscaled(nodes) - np.where(parents < 0, 0.0, unscaled(parents))) / steps
        first, second = (z.real, z.imag) if group.basis.modulus else (z, z.conj())
        return np.column_stack([np.ones(len(z), dtype=complex), np.where(parts == 0, first, second)])

    def moments_at(self, x: Floats) -> Floats:
        """The moments of one point."""
        moments = np.ones(self.shifts.shape[1])
        for group in self.groups:
            values = self.coordinates_at(x, group)[:, group.monomials].prod(axis=2)
            moments[group.columns] = (values * group.basis.turns(group.monomials)).real
        return moments


def evaluate(pattern: Pattern, starts: Ints, shifted: Floats) -> Matrices:
    """Blocks of one pattern as matrices, given `shifts` @ y."""
    flat = shifted[starts[:, None] + np.arange(pattern.matrix.shape[1])] @ pattern.matrix.T
    return Stack(pattern.size, pattern.hermitian, len(starts), 0).matrices(flat.ravel())
