"""Names for letters, monomials and the rows of blocks, in the problem's own variables and in Python's syntax."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from lasserre_opf.moments.basis import Pattern, Shape
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Problem


def variable_names(problem: Problem, symmetry: Symmetry) -> tuple[list[str], list[int]]:
    """The name and the conjugate of letter i + 1, which is variable i.

    Under phase symmetry the phasor of Vd7 and Vq7 has the letters V7 and conj(V7) instead.
    """
    names, conjugates = ["1", *(v.name for v in problem.variables)], list(range(len(problem.variables) + 1))
    for re, im in problem.phasors if symmetry is Symmetry.PHASE else ():
        name = names[re + 1].replace("d", "", 1)
        names[re + 1 : im + 2], conjugates[re + 1 : im + 2] = (name, f"conj({name})"), (im + 1, re + 1)
    return names, conjugates


def word_name(word: Iterable[int], names: list[str]) -> str:
    powers = Counter(sorted(letter for letter in word if letter))
    return "*".join(names[letter] + (f"**{power}" if power > 1 else "") for letter, power in powers.items()) or "1"


def part_name(conjugates: Sequence[int], word: Sequence[int], turn: complex, names: list[str]) -> str:
    """Re(turn·word), for a turn of 1, j or -j."""
    mirrored = [conjugates[letter] for letter in word]
    if sorted(mirrored) == sorted(word):
        return word_name(word, names)
    return f"{'re' if turn == 1 else 'im'}({word_name(mirrored if turn == 1j else word, names)})"


def basis_names(shape: Shape, pattern: Pattern, names: list[str]) -> list[str]:
    """Of the rows of a block's real form."""
    rows = zip(pattern.words.tolist(), pattern.turns.tolist(), strict=True)
    return [
        part_name(shape.conjugates, word, own, names)
        for word, turn in rows
        for own in ((1, -1j) if pattern.hermitian else (turn,))
    ]
