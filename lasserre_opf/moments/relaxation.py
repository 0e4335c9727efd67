"""A relaxation as sparse rows over the moments of its cells.

The rows, `shifts`, are the *shifted moments* L(g·w) of polynomials g for monomials w. A localizing matrix is a pattern
applied to the shifted moments of its constraint, a moment matrix is that of g = 1, and an equation h = 0 sets its
shifted moments to zero. The rows of a link are the differences between two cells' values of the same moments.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Basis, Monomials, Pattern, basis_of
from lasserre_opf.moments.plan import Link, Plan
from lasserre_opf.moments.rows import Rows
from lasserre_opf.moments.systems import CoordinateChoice, CoordinateSystem
from lasserre_opf.polynomials.problem import Problem, Support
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


class CoordinateTable(NamedTuple):
    """By cell and coordinate from 1 on: its node, the node that it drops from or -1, its step, and which part it is.

    The part is 1 for the second coordinate of a phasor, and otherwise 0.
    """

    nodes: Ints
    parents: Ints
    steps: Floats
    parts: Ints


@dataclass(frozen=True, eq=False)
class CellGroup:
    """Cells of one basis and order. Cell `cells[i]` has the moment of `monomials[k]` in the column `columns[i, k]`."""

    basis: Basis
    order: int
    cells: list[int]
    columns: Ints
    systems: list[CoordinateSystem]

    @cached_property
    def coordinates(self) -> CoordinateTable:
        rows = [
            (
                tree.nodes[place],
                tree.nodes[tree.parents[place]] if tree.parents[place] >= 0 else -1,
                tree.steps[place],
                part,
            )
            for system in self.systems
            for tree in [system.tree]
            for place in system.firsts
            for part in range(2 if tree.nodes[place] in system.choice.phasors else 1)
        ]
        nodes, parents, steps, parts = np.moveaxis(np.reshape(rows, (len(self.cells), -1, 4)), 2, 0)
        return CoordinateTable(nodes.astype(np.int64), parents.astype(np.int64), steps, parts.astype(np.int64))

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
    systems: tuple[CoordinateSystem, ...]
    columns: tuple[Ints, ...]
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

    @property
    def shifts(self) -> sp.csr_array:
        return self.rows.values

    def equation_rows(self, *, links_only: bool = False) -> Ints:
        chosen = [e for e in self.equations if not links_only or isinstance(e.source, Link)]
        starts, counts = np.array([(e.start, len(e.monomials)) for e in chosen], dtype=np.int64).reshape(-1, 2).T
        return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)

    @cached_property
    def groups(self) -> list[CellGroup]:
        kinds = defaultdict(list)
        for number, (system, cell) in enumerate(zip(self.systems, self.plan.cells, strict=True)):
            kinds[system.basis, cell.order].append(number)
        return [
            CellGroup(*kind, cells, np.array([self.columns[k] for k in cells]), [self.systems[k] for k in cells])
            for kind, cells in kinds.items()
        ]

    @cached_property
    def patterns(self) -> tuple[list[Pattern], Ints, Ints]:
        """The distinct patterns, and for each block the number of its pattern and its first row."""
        numbers: dict[Pattern, int] = {}
        kinds = [numbers.setdefault(block.pattern, len(numbers)) for block in self.blocks]
        return list(numbers), np.array(kinds, dtype=np.int64), np.array([b.start for b in self.blocks], dtype=np.int64)

    def moments_at(self, x: Floats) -> Floats:
        """The moments of one point."""
        moments, point = np.ones(self.shifts.shape[1]), x.tolist()
        for group in self.groups:
            coordinates = np.array([self.systems[cell].values(point) for cell in group.cells])
            moments[group.columns] = (
                coordinates[:, group.monomials].prod(axis=2) * group.basis.turns(group.monomials)
            ).real
        return moments


def evaluate(pattern: Pattern, starts: Ints, shifted: Floats) -> Matrices:
    """Blocks of one pattern as matrices, given `shifts` @ y."""
    flat = shifted[starts[:, None] + np.arange(pattern.matrix.shape[1])] @ pattern.matrix.T
    return Stack(pattern.size, pattern.hermitian, len(starts), 0).matrices(flat.ravel())
