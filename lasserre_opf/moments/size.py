"""The size of a relaxation, counted without building it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from lasserre_opf.moments.basis import Basis, basis_of
from lasserre_opf.moments.plan import Plan
from lasserre_opf.moments.systems import node_kind
from lasserre_opf.polynomials.problem import Kind, Problem

BYTES_PER_ENTRY = 400
"""Peak memory while building and writing, per matrix entry, for cells whose patterns are shared."""
BYTES_PER_PATTERN_FACTOR = 120
"""Peak memory while building the largest pattern, per entry and coordinate of its monomials."""
SECONDS_PER_OPERATION = 1.3e-9
SECONDS_PER_DENSE_ENTRY = 2.5e-7
SECONDS_PER_BLOCK_ENTRY = 2.5e-5
DENSE_CELL = 3_000_000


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


def estimate(problem: Problem, plan: Plan) -> Size:
    phasors, constraints = frozenset(re for re, _ in problem.phasors), problem.constraints
    kinds = {
        v: node_kind(problem, plan.symmetry, v, v in phasors, v + 1 in problem.anchors) for v in set(problem.nodes)
    }

    def basis(variables: tuple[int, ...], relations: int) -> Basis:
        own = sorted((kinds[v] for v in variables if v in kinds), key=lambda kind: (-len(kind), kind))
        return basis_of(tuple(own[relations:]), plan.symmetry.modulus)

    links = [0] * len(plan.cells)
    for link in plan.links:
        relations = plan.cells[link.first].relations
        shared = basis(link.variables, sum(constraints[k].variables <= set(link.variables) for k in relations))
        for end in (link.first, link.second):
            links[end] += _count(shared, 2 * link.order)[0] - _count(shared, 2 * link.order - 2)[0]
    moments = schur = pattern = dense = 0
    blocks, operations, entries = list[int](), 0.0, 3 * len(plan.scalars) + 4 * len(plan.cones)
    for cell, rows in zip(plan.cells, links, strict=True):
        own = basis(cell.variables, len(cell.relations))
        degrees = [(problem.degrees[i], 1) for i in cell.constraints if constraints[i].kind is not Kind.ZERO]
        sizes = [
            (number * copies, bool(symmetry_class) and not own.modulus)
            for degree, copies in ((0, 1), *degrees, *((problem.degrees[i] // 2, 2) for i in cell.cones))
            for symmetry_class, number in _count(own, (2 * cell.order - degree) // 2).items()
            if symmetry_class >= 0
        ]
        count, height = _count(own, 2 * cell.order)[0], sum(n * n if both else n * (n + 1) // 2 for n, both in sizes)
        blocks += [n * (1 + both) for n, both in sizes]
        scaling = count * sum(n**3 * (16 if both else 4) for n, both in sizes)
        held = height * count if height * count < DENSE_CELL else 0
        operations += scaling + count * held + count**3 / 2 + count * rows * (count + rows) + rows**3 / 3
        moments, schur, entries = moments + count, schur + count**2, entries + sum(n * n for n, _ in sizes)
        dense += (held or height * count // 8) + count * (count + rows) + 3 * rows**2
        pattern = max(pattern, max(sizes)[0] ** 2 * cell.order)
    seconds = SECONDS_PER_OPERATION * operations + SECONDS_PER_DENSE_ENTRY * dense + SECONDS_PER_BLOCK_ENTRY * entries
    memory = BYTES_PER_ENTRY * entries + BYTES_PER_PATTERN_FACTOR * pattern
    return Size(moments, tuple(blocks), schur, 0.2 + seconds, memory, 80_000_000 + 20 * dense + 400 * entries)
