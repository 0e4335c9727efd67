"""The size of a relaxation, counted without building it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from lasserre_opf.moments.basis import Shape
from lasserre_opf.moments.plan import Plan
from lasserre_opf.moments.relaxation import clique_letters
from lasserre_opf.moments.symmetry import alphabet_of
from lasserre_opf.polynomials.problem import Kind, Problem

BYTES_PER_ENTRY = 130
"""Peak memory while building and writing, per matrix entry, for cliques whose patterns are shared."""
BYTES_PER_PATTERN_LETTER = 60
"""Peak memory while building the largest pattern, per entry and letter of its words."""
SECONDS_PER_SCHUR_ENTRY = 1e-6
SECONDS_PER_OPERATION = 5e-10


@dataclass(frozen=True)
class Size:
    """Upper estimates, before equations are eliminated and with shared moments counted once per clique.

    `schur` is the number of entries in an interior-point method's Schur complement, and `work` the operations that
    factorising it takes.
    """

    moments: int
    blocks: tuple[int, ...]
    schur: int
    work: float
    build_memory: int

    @property
    def largest_block(self) -> int:
        return max(self.blocks, default=1)

    @property
    def seconds(self) -> float:
        """A rough forecast for the built-in solver, good for telling seconds from hours."""
        return 1 + SECONDS_PER_SCHUR_ENTRY * self.schur + SECONDS_PER_OPERATION * self.work


def estimate(problem: Problem, plan: Plan) -> Size:
    alphabet = alphabet_of(problem, plan.symmetry)
    kinds: Counter[tuple[Shape, int, tuple[int, ...]]] = Counter()
    for clique in plan.cliques:
        degrees = (problem.degrees[i] for i in clique.constraints if problem.constraints[i].kind is not Kind.ZERO)
        kinds[Shape.of(alphabet, clique_letters(alphabet, clique)), clique.order, (0, *sorted(degrees))] += 1
    moments, schur, work, pattern = 0, 0, 0.0, 0
    blocks: list[int] = []
    for (shape, order, constraint_degrees), copies in kinds.items():
        count = shape.count(2 * order)[0]
        moments, schur, work = moments + copies * count, schur + copies * count**2, work + copies * count**3 / 3
        sizes = [
            number * (2 if charge and not shape.modulus else 1)
            for degree in constraint_degrees
            for charge, number in shape.count((2 * order - degree) // 2).items()
            if charge >= 0
        ]
        blocks += sizes * copies
        pattern = max(pattern, max(sizes) ** 2 * order)
    memory = BYTES_PER_ENTRY * sum(size * (size + 1) // 2 for size in blocks) + BYTES_PER_PATTERN_LETTER * pattern
    return Size(moments, tuple(blocks), schur, work, memory)
