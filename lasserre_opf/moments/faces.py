"""The rows of a moment or localizing matrix that equations make dependent.

If h = 0 is localized in a clique, the coefficients of h·w are in the kernel of each of its matrices whose basis spans
h·w. Such a matrix is never positive definite, which stalls interior-point solvers. Dropping one row per kernel vector
leaves an equivalent matrix that can be.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from lasserre_opf.moments.basis import Shape
from lasserre_opf.moments.relaxation import Block, Relaxation
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.sdp.problem import Floats

DEPENDENCE_TOLERANCE = 1e-10
"""Kernel vectors, scaled to a largest entry of 1, are independent if pivoted QR leaves more than this."""


def dependent_rows(relaxation: Relaxation, scales: Floats) -> dict[int, tuple[int, ...]]:
    """The rows to drop from each block that has some. `scales` are the letters' usual sizes."""
    known: dict[tuple[int, int, int], tuple[int, ...]] = {}
    dropped = {}
    for number, block in enumerate(relaxation.blocks):
        if block.clique is not None:
            key = (block.clique, block.order, block.pattern.charge)
            if key not in known:
                known[key] = _rows(relaxation, block, block.clique, scales)
            if known[key]:
                dropped[number] = known[key]
    return dropped


def _rows(relaxation: Relaxation, block: Block, clique: int, scales: Floats) -> tuple[int, ...]:
    problem, alphabet = relaxation.problem, relaxation.alphabet
    equations = [
        (problem.degrees[index], sign, charge, part)
        for index in relaxation.plan.cliques[clique].constraints
        if problem.constraints[index].kind is Kind.ZERO and problem.degrees[index] <= block.order
        for charge, part in alphabet.equations(problem.constraints[index])
        for sign in ((1, -1) if charge and block.pattern.charge else (1,))
    ]
    if not equations:
        return ()
    basis, letters = relaxation.basis(block), relaxation.letters[clique]
    shape = Shape.of(alphabet, letters)
    multipliers = [
        letters[shape.words(block.order - degree, sign * block.pattern.charge - charge)].tolist()
        for degree, sign, charge, _ in equations
    ]
    if not any(multipliers):
        return ()
    # Each word as a complex combination of the block's real basis.
    spans: dict[tuple[int, ...], list[tuple[int, complex]]] = {}
    rows = zip(basis.tolist(), alphabet.conjugates[basis].tolist(), block.pattern.turns.tolist(), strict=True)
    for row, (word, conjugate, turn) in enumerate(rows):
        plain, mirrored = tuple(sorted(filter(None, word))), tuple(sorted(filter(None, conjugate)))
        spans.setdefault(plain, []).append((row, complex(turn).conjugate()))
        if mirrored != plain:
            spans.setdefault(mirrored, []).append((row, turn))
    vectors, sizes = [], scales[basis].prod(axis=1)
    for (*_, part), words in zip(equations, multipliers, strict=True):
        terms = [(word, complex(*value)) for word, value in part.items()]
        for multiplier in words:
            vector = np.zeros(len(basis), dtype=complex)
            for word, coefficient in terms:
                for row, factor in spans[tuple(sorted([*word, *filter(None, multiplier)]))]:
                    vector[row] += coefficient * factor
            vector *= sizes
            vectors.append(vector / abs(vector).max())
    kernel = np.concatenate([np.real(vectors), np.imag(vectors)])
    kernel[:, ~basis.any(axis=1)] = 0  # the row of the constant stays
    triangle, pivots = scipy.linalg.qr(kernel, mode="r", pivoting=True, check_finite=False)
    rank = int((abs(np.diag(triangle)) > DEPENDENCE_TOLERANCE).sum())
    return tuple(sorted(pivots[:rank].tolist()))
