"""The size of a relaxation, counted without building it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from lasserre_opf.moments.basis import Basis, basis_of
from lasserre_opf.moments.nodes import Nodes
from lasserre_opf.moments.plan import Plan
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.polynomials.ragged import Ragged

BYTES_PER_ENTRY = 400
"""Peak memory while building and writing, per matrix entry, for cells whose patterns are shared."""
BYTES_PER_PATTERN_FACTOR = 120
"""Peak memory while building the largest pattern, per entry and coordinate of its monomials."""
SECONDS_PER_OPERATION = 1.3e-9
SECONDS_PER_DENSE_ENTRY = 2.5e-7
SECONDS_PER_BLOCK_ENTRY = 2.5e-5
LEAST_SECONDS = 0.2
SOLVER_BYTES, SOLVER_BYTES_PER_DENSE_ENTRY, SOLVER_BYTES_PER_BLOCK_ENTRY = 80_000_000, 20, 400
DENSE_CELL = 3_000_000
"""The solver holds the map from a cell's moments to its blocks as a dense matrix, up to this many entries."""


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
    """What a cell costs, apart from its links. `pattern` counts the factors in its largest block's monomials."""

    moments: int
    blocks: list[int]
    entries: int
    operations: float
    dense: int
    pattern: int


@lru_cache(maxsize=4096)
def _cell(basis: Basis, order: int, localized: tuple[int, ...], cones: tuple[int, ...]) -> _Cell:
    """From the degrees of the inequalities that it localizes, and of the norms that it has in matrix form."""
    moments, blocks, sizes, height, scaling = _count(basis, 2 * order)[0], [], [], 0, 0
    for degree, copies in ((0, 1), *((degree, 1) for degree in localized), *((degree // 2, 2) for degree in cones)):
        for symmetry_class, number in _count(basis, (2 * order - degree) // 2).items():
            if symmetry_class >= 0:
                size, hermitian = number * copies, symmetry_class > 0 and not basis.modulus
                sizes.append(size)
                blocks.append(2 * size if hermitian else size)
                height += size**2 if hermitian else size * (size + 1) // 2
                scaling += size**3 * (16 if hermitian else 4)
    held = height * moments if height * moments < DENSE_CELL else 0
    operations = moments * (scaling + held) + moments**3 / 2
    dense = held or height * moments // 8
    return _Cell(moments, blocks, sum(size**2 for size in sizes), operations, dense, max(sizes) ** 2 * order)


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

    link_rows = [0] * len(plan.cells)
    for link, numbers in zip(plan.links, kinds([link.variables for link in plan.links]), strict=True):
        relations = [k for k in plan.cells[link.first].relations if constraints[k].variables.issubset(link.variables)]
        shared = basis(numbers, len(relations))
        rows = _count(shared, 2 * link.order)[0] - _count(shared, 2 * link.order - 2)[0]
        link_rows[link.first] += rows
        link_rows[link.second] += rows

    moments = schur = pattern = dense = 0
    blocks, operations, entries = list[int](), 0.0, 3 * len(plan.scalars) + 4 * len(plan.cones)
    for cell, numbers, rows in zip(plan.cells, kinds([cell.variables for cell in plan.cells]), link_rows, strict=True):
        localized = tuple([degrees[k] for k in cell.constraints if constraints[k].kind is not Kind.ZERO])
        own = _cell(basis(numbers, len(cell.relations)), cell.order, localized, tuple([degrees[k] for k in cell.cones]))
        blocks += own.blocks
        moments += own.moments
        schur += own.moments**2
        entries += own.entries
        operations += own.operations + own.moments * rows * (own.moments + rows) + rows**3 / 3
        dense += own.dense + own.moments * (own.moments + rows) + 3 * rows**2
        pattern = max(pattern, own.pattern)
    seconds = SECONDS_PER_OPERATION * operations + SECONDS_PER_DENSE_ENTRY * dense + SECONDS_PER_BLOCK_ENTRY * entries
    build_memory = BYTES_PER_ENTRY * entries + BYTES_PER_PATTERN_FACTOR * pattern
    solve_memory = SOLVER_BYTES + SOLVER_BYTES_PER_DENSE_ENTRY * dense + SOLVER_BYTES_PER_BLOCK_ENTRY * entries
    return Size(moments, tuple(blocks), schur, LEAST_SECONDS + seconds, build_memory, solve_memory)
