"""The size of a relaxation, counted without building it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Basis, basis_of
from lasserre_opf.moments.nodes import Nodes
from lasserre_opf.moments.plan import Plan
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.polynomials.ragged import Ragged
from lasserre_opf.sdp.interior.kernels import loading

BYTES_PER_ENTRY = 400
"""Peak memory while building and writing, per matrix entry, for cells whose patterns are shared."""
BYTES_PER_PATTERN_FACTOR = 120
"""Peak memory while building the largest pattern, per entry and coordinate of its monomials."""
SECONDS_PER_CELL_OPERATION, SECONDS_PER_LINK_OPERATION = 1.1e-9, 1e-9
SECONDS_PER_BLOCK_ENTRY, SECONDS_PER_CELL = 2e-5, 1e-4
"""For building a relaxation, about thirty iterations and the certificate."""
LEAST_SECONDS = 0.2
SOLVER_BYTES, SOLVER_BYTES_PER_DENSE_ENTRY, SOLVER_BYTES_PER_BLOCK_ENTRY = 80_000_000, 16, 400
NONZEROS_PER_ENTRY = 4
"""About how many a program has for each entry of its blocks."""


@dataclass(frozen=True)
class Size:
    """Upper estimates, before equations are eliminated.

    `schur` is the number of entries in the cells' Schur complements. `seconds` and `solve_memory` are rough forecasts
    for the built-in solver.
    """

    moments: int
    blocks: tuple[int, ...]
    schur: int
    seconds: float
    build_memory: int
    solve_memory: int

    @property
    def largest_block(self) -> int:
        return max(self.blocks, default=1)


@lru_cache(maxsize=4096)
def _count(basis: Basis, weight: int) -> Counter[int]:
    return basis.count(weight)


class _Cell(NamedTuple):
    """What a cell costs, apart from its links. `height` counts the numbers that determine its blocks.

    `pattern` counts the factors in its largest block's monomials.
    """

    moments: int
    blocks: list[int]
    entries: int
    operations: float
    height: int
    pattern: int


@lru_cache(maxsize=4096)
def _cell(basis: Basis, order: int, localized: tuple[int, ...], cones: tuple[int, ...]) -> _Cell:
    """From the degrees of the inequalities that it localizes, and of the norms that it has in matrix form."""
    moments, blocks, sizes, height = _count(basis, 2 * order)[0], [], [], 0
    for degree, copies in ((0, 1), *((degree, 1) for degree in localized), *((degree // 2, 2) for degree in cones)):
        for symmetry_class, number in _count(basis, (2 * order - degree) // 2).items():
            if symmetry_class >= 0:
                size, hermitian = number * copies, symmetry_class > 0 and not basis.modulus
                sizes.append(size)
                blocks.append(2 * size if hermitian else size)
                height += size**2 if hermitian else size * (size + 1) // 2
    operations = moments**2 * (height + moments)
    return _Cell(moments, blocks, sum(size**2 for size in sizes), operations, height, max(sizes) ** 2 * order)


def _link_system(plan: Plan, rows: list[int], by_cell: list[int], nonzeros: int) -> tuple[float, int]:
    """The operations and the numbers that factorising the links' equations takes, given their `rows` by link.

    Links that form loops fill in, which only an order of elimination can tell. A small program does without one.
    """
    if not plan.links or not loading.worthwhile(nonzeros):
        return sum(count**3 / 3 + 100 * count**2 for count in by_cell), sum(2 * count**2 for count in by_cell)
    from lasserre_opf.sdp.interior.multifrontal import Elimination

    ends, weights = np.array([(link.first, link.second) for link in plan.links]), np.array(rows)
    ends, weights = ends[weights > 0], weights[weights > 0]
    places = (ends.ravel(), np.repeat(np.arange(len(ends)), 2))
    elements = sp.csr_array((np.ones(ends.size, dtype=bool), places), shape=(len(plan.cells), len(ends)))
    found = Elimination.of(elements, weights)
    return found.work, found.entries


def estimate(problem: Problem, plan: Plan) -> Size:
    nodes, constraints, degrees = Nodes(problem, plan.symmetry), problem.constraints, problem.degrees
    is_node = nodes.of_variables == np.arange(len(problem.variables))

    def kinds(sets: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        variables = Ragged.of(sets)
        own = variables.where(is_node[variables.items])
        return Ragged(own.starts, nodes.kind_numbers[own.items]).tuples()

    @cache
    def basis(numbers: tuple[int, ...], relations: int) -> Basis:
        """Each relation removes a phasor."""
        phasors_first = sorted((nodes.kinds[k] for k in numbers), key=lambda kind: (-len(kind), kind))
        return basis_of(tuple(phasors_first[relations:]), plan.symmetry.modulus)

    rows_by_link, link_rows = [], [0] * len(plan.cells)
    for link, numbers in zip(plan.links, kinds([link.variables for link in plan.links]), strict=True):
        relations = [k for k in plan.cells[link.first].relations if constraints[k].variables.issubset(link.variables)]
        shared = basis(numbers, len(relations))
        rows = _count(shared, 2 * link.order)[0] - _count(shared, 2 * link.order - 2)[0]
        rows_by_link.append(rows)
        link_rows[link.first] += rows
        link_rows[link.second] += rows

    moments = schur = pattern = largest = 0
    blocks, operations, entries = list[int](), 0.0, 3 * len(plan.scalars) + 4 * len(plan.cones)
    for cell, numbers, rows in zip(plan.cells, kinds([cell.variables for cell in plan.cells]), link_rows, strict=True):
        localized = tuple([degrees[k] for k in cell.constraints if constraints[k].kind is not Kind.ZERO])
        own = _cell(basis(numbers, len(cell.relations)), cell.order, localized, tuple([degrees[k] for k in cell.cones]))
        blocks += own.blocks
        moments += own.moments
        schur += own.moments**2
        entries += own.entries
        operations += own.operations + own.moments * rows**2
        largest = max(largest, own.moments * min(own.height, 2 * own.moments))
        pattern = max(pattern, own.pattern)
    link_operations, link_entries = _link_system(plan, rows_by_link, link_rows, NONZEROS_PER_ENTRY * entries)
    dense = 2 * schur + largest + link_entries
    seconds = SECONDS_PER_CELL_OPERATION * operations + SECONDS_PER_LINK_OPERATION * link_operations
    seconds += SECONDS_PER_BLOCK_ENTRY * entries + SECONDS_PER_CELL * len(plan.cells)
    build_memory = BYTES_PER_ENTRY * entries + BYTES_PER_PATTERN_FACTOR * pattern
    solve_memory = SOLVER_BYTES + SOLVER_BYTES_PER_DENSE_ENTRY * dense + SOLVER_BYTES_PER_BLOCK_ENTRY * entries
    return Size(moments, tuple(blocks), schur, LEAST_SECONDS + seconds, build_memory, solve_memory)
