"""Polynomials as rows over the moments of cells.

Each piece of a polynomial is rewritten once, exactly, in the coordinates of its own variables. That depends on the
centres but not on the plan, so later relaxations of a problem reuse it. The rows are then lifted into whichever cells
hold them. A piece of a polynomial that is given no cell goes to its *home*: the smallest cell that holds it.
"""

from __future__ import annotations

import numpy as np

from lasserre_opf.moments.choice import CoordinateChoice
from lasserre_opf.moments.lifting import Lifts
from lasserre_opf.moments.rewritten import OwnSystems, rewritten_pieces
from lasserre_opf.moments.rows import Rows
from lasserre_opf.polynomials.catalogue import Support
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.ragged import Ragged, supersets
from lasserre_opf.sdp.problem import Floats, Ints

_AT_HOME = -1
"""In place of a cell."""


class Forms:
    """Collects sums of polynomials, each of which becomes one row."""

    def __init__(self, choice: CoordinateChoice) -> None:
        self._choice, self._count = choice, 0
        self._in_cells: list[tuple[int, int, int]] = []
        self._at_home: list[tuple[Ints, Ints, Ints, Floats]] = []

    def new(self, count: int = 1) -> int:
        """The first of some new forms."""
        self._count += count
        return self._count - count

    def add(self, form: int, polynomial: Polynomial, cell: int) -> None:
        problem = self._choice.problem
        self._in_cells += [(form, piece, cell) for piece in problem.catalogue.numbers(polynomial, problem.grading)]

    def add_means(self, forms: Ints, factor: float, pieces: Ragged) -> None:
        """To `forms[k]`, ±1 times the catalogue's `pieces[k]`, each in its home."""
        size = len(pieces.items)
        self._at_home.append((forms[pieces.owners], pieces.items, np.full(size, _AT_HOME), np.full(size, factor)))

    def matrix(self) -> tuple[Rows, dict[Support, int]]:
        """The rows, and the homes that they use."""
        choice, catalogue = self._choice, self._choice.problem.catalogue
        in_cells = (*np.array(self._in_cells, dtype=np.int64).reshape(-1, 3).T, np.ones(len(self._in_cells)))
        forms, pieces, cells, factors = map(np.concatenate, zip(in_cells, *self._at_home, strict=True))
        if not len(pieces):
            return Rows.summed((forms, cells), factors, factors, (self._count, int(choice.offsets[-1]) + 1), 0), {}
        own = OwnSystems(choice, pieces)
        supports = own.of_pieces[pieces]

        at_home = cells == _AT_HOME
        housed = np.flatnonzero(np.bincount(supports[at_home], minlength=len(own.degrees)) * own.variables.sizes)
        homes = np.zeros(len(own.degrees), dtype=np.int64)  # any cell will do for a constant
        homes[housed] = _homes(choice, own.variables.take(housed), own.degrees[housed])
        cells[at_home] = homes[supports[at_home]]

        # One lift serves all the pieces that have the same support and go to the same cell.
        pairs, lift_numbers = np.unique(supports * len(choice.plan.cells) + cells, return_inverse=True)
        lifted, targets = np.divmod(pairs, len(choice.plan.cells))
        lifts = Lifts(own.systems, lifted, own.degrees[lifted])

        unknowns, values, depth = rewritten_pieces(own, pieces)
        columns = unknowns.items + np.repeat(lifts.starts[lift_numbers], unknowns.sizes)
        values *= np.repeat(factors, unknowns.sizes)
        shape = (self._count, int(lifts.starts[-1]))
        in_lifts = Rows.summed((np.repeat(forms, unknowns.sizes), columns), values, abs(values), shape, depth)
        used = (catalogue.supports[number] for number in own.supports[housed].tolist())
        return in_lifts @ lifts.into(choice, targets), dict(zip(used, homes[housed].tolist(), strict=True))


def _homes(choice: CoordinateChoice, variables: Ragged, degrees: Ints) -> Ints:
    """The cell of the lowest order, and then with the fewest moments, among those that hold each support."""
    by_cost = np.lexsort((np.diff(choice.offsets), choice.cover.orders))
    cover = choice.cover.take(by_cost)
    holders = cover.high_enough(supersets(variables, cover.variables), degrees)
    if not holders.sizes.all():
        raise ValueError("no cell holds a term of a constraint")
    return by_cost[holders.items[holders.starts[:-1]]]
