"""Names for coordinates, monomials and the rows of blocks, in the problem's own variables and in Python's syntax."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from lasserre_opf.moments.basis import Basis, Pattern
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Problem


def variable_names(problem: Problem, symmetry: Symmetry) -> tuple[list[str], list[int]]:
    """The name and the conjugate of coordinate i + 1, which is variable i.

    Under phase symmetry the phasor of Vd7 and Vq7 has the coordinates V7 and conj(V7) instead.
    """
    names, conjugates = ["1", *(v.name for v in problem.variables)], list(range(len(problem.variables) + 1))
    for re, im in problem.phasors if symmetry is Symmetry.PHASE else ():
        name = names[re + 1].replace("d", "", 1)
        names[re + 1 : im + 2], conjugates[re + 1 : im + 2] = (name, f"conj({name})"), (im + 1, re + 1)
    return names, conjugates


def monomial_name(monomial: Iterable[int], names: list[str]) -> str:
    powers = Counter(sorted(coordinate for coordinate in monomial if coordinate))
    return (
        "*".join(names[coordinate] + (f"**{power}" if power > 1 else "") for coordinate, power in powers.items()) or "1"
    )


def part_name(conjugates: Sequence[int], monomial: Sequence[int], turn: complex, names: list[str]) -> str:
    """Re(turn·monomial), for a turn of 1, j or -j."""
    mirrored = [conjugates[coordinate] for coordinate in monomial]
    if sorted(mirrored) == sorted(monomial):
        return monomial_name(monomial, names)
    return f"{'re' if turn == 1 else 'im'}({monomial_name(mirrored if turn == 1j else monomial, names)})"


def basis_names(basis: Basis, pattern: Pattern, names: list[str]) -> list[str]:
    """Of the rows of a block's real form."""
    rows = zip(pattern.monomials.tolist(), pattern.turns.tolist(), strict=True)
    return [
        part_name(basis.conjugates, monomial, own, names)
        for monomial, turn in rows
        for own in ((1, -1j) if pattern.hermitian else (turn,))
    ]
