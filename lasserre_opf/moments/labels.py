"""Names for monomials, moments and blocks, and the sum-of-squares view of an SDP."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.relaxation import Block, Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.sdp.problem import Floats, semidefinite_part

SOS_VERSION = 1


def letter_names(relaxation: Relaxation) -> list[str]:
    """Under phase symmetry the phasor of Vd7 and Vq7 has the letters V7 and conj(V7)."""
    names = ["1", *(variable.name for variable in relaxation.problem.variables)]
    if relaxation.plan.symmetry is Symmetry.PHASE:
        for re, im in relaxation.problem.phasors:
            name = names[re + 1].replace("d", "", 1)
            names[re + 1], names[im + 1] = name, f"conj({name})"
    return names


def word_name(word: Iterable[int], names: list[str]) -> str:
    powers = Counter(sorted(letter for letter in word if letter))
    return "*".join(names[letter] + (f"**{power}" if power > 1 else "") for letter, power in powers.items()) or "1"


def part_name(relaxation: Relaxation, word: list[int], turn: complex, names: list[str]) -> str:
    """Re(turn·word), for a turn of 1, j or -j."""
    mirrored = relaxation.alphabet.conjugates[word].tolist()
    if sorted(mirrored) == sorted(word):
        return word_name(word, names)
    return f"{'re' if turn == 1 else 'im'}({word_name(mirrored if turn == 1j else word, names)})"


def basis_names(relaxation: Relaxation, block: Block, names: list[str]) -> list[str]:
    pairs = zip(relaxation.basis(block).tolist(), block.pattern.turns.tolist(), strict=True)
    return [part_name(relaxation, word, turn, names) for word, turn in pairs]


def sos_view(encoding: Encoding, dual: Floats | None = None) -> dict[str, Any]:
    """Each block of the SDP's dual as the Gram matrix of a sum of squares that multiplies a constraint.

    With `row_scales` d, the Gram matrix in `monomials` is `scale`·diag(d)·Y·diag(d); it is included given a dual.
    """
    relaxation, layout = encoding.relaxation, encoding.layout
    names = letter_names(relaxation)
    gram = None if dual is None else semidefinite_part(layout, dual[: layout.length])[0]
    blocks, matrices, scalars = [], 0, 0
    for number in encoding.order.tolist():
        block = relaxation.blocks[number]
        rows = np.setdiff1d(np.arange(block.pattern.size), encoding.dropped.get(number, ()))
        labels = basis_names(relaxation, block, names)
        scale = encoding.objective_scale * float(encoding.block_scales[number])
        factors = 1 / encoding.letter_scales[relaxation.basis(block)[rows]].prod(axis=1)
        entry: dict[str, Any] = {
            "block": matrices + 1,
            "diagonal_entry": None if len(rows) > 1 else scalars + 1,
            "constraint": None if block.constraint is None else relaxation.problem.constraints[block.constraint].name,
            "cone": block.clique is None and block.pattern.size == 2,
            "monomials": [labels[row] for row in rows],
            "scale": scale,
            "row_scales": factors.tolist(),
        }
        if gram is not None:
            matrix = layout.unpack(gram, matrices)
            entry["gram"] = (
                scale * np.outer(factors, factors) * (matrix if len(rows) > 1 else matrix[scalars])
            ).tolist()
        blocks.append(entry)
        matrices, scalars = matrices + (len(rows) > 1), scalars + (len(rows) == 1)
    return {
        "format": "lasserre-opf sos",
        "version": SOS_VERSION,
        "symmetry": relaxation.plan.symmetry,
        "blocks": blocks,
    }
