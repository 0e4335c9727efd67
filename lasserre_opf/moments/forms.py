"""Polynomials as rows over the moments of cells.

Each piece of a polynomial is rewritten once, exactly, in the coordinates of its own variables. That depends on the
centre but not on the plan, so later relaxations of a problem reuse it. The rows are then lifted into whichever cells
hold them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.lifting import Lifts
from lasserre_opf.moments.rewriting import Layout, rewrite
from lasserre_opf.moments.rows import Rows
from lasserre_opf.moments.systems import CoordinateChoice, CoordinateSystem
from lasserre_opf.polynomials.polynomial import Exponents, Polynomial, exact
from lasserre_opf.polynomials.problem import Support

ANYWHERE = -1
"""In place of a cell: each piece goes to its own home."""


class _Rewritten:
    """A row for each polynomial, over the moments of its pieces in their own coordinates. Column 0 is the constant."""

    def __init__(self, choice: CoordinateChoice) -> None:
        self.choice = choice
        self.numbers: dict[Polynomial, int] = {}
        self.supports: dict[Support, int] = {}
        self.systems: list[CoordinateSystem] = []
        self.firsts = [1]
        self._layouts: dict[tuple[tuple[int, ...], CoordinateSystem], Layout] = {}
        self._entries = [np.zeros((3, 0))]
        self._constants: list[tuple[int, int, float]] = []
        self._waiting: defaultdict[tuple[Exponents, Layout, int], list[tuple[Polynomial, CoordinateSystem, int, int]]]
        self._waiting = defaultdict(list)

    def add(self, polynomial: Polynomial) -> int:
        number = self.numbers[polynomial] = len(self.numbers)
        for piece, support in self.choice.problem.pieces(polynomial):
            if not support[0]:
                self._constants += [(number, 0, float(value)) for value in piece.coefficients]
                continue
            if (place := self.supports.get(support)) is None:
                place = self.supports[support] = len(self.systems)
                self.systems.append(self.choice.own(support[0]))
                self.firsts.append(self.firsts[-1] + len(self.systems[-1].basis.monomials(support[1], 0)))
            system = self.systems[place]
            if (layout := self._layouts.get((piece.support, system))) is None:
                layout = self._layouts[piece.support, system] = Layout.of(piece.support, system)
            self._waiting[piece.exponents, layout, support[1]].append((piece, system, number, self.firsts[place]))
        return number

    def rows(self) -> Rows:
        coordinates, waiting, self._waiting = self.choice.coordinates, self._waiting, defaultdict(list)
        used = np.unique([node for uses in waiting.values() for use in uses for node in use[1].tree.nodes]).astype(int)
        parts = np.empty((2, len(coordinates.centres)), dtype=object)
        for part, values in zip(parts, (coordinates.centres.real, coordinates.centres.imag), strict=True):
            part[used] = list(map(exact, values[used].tolist()))
        for (_, layout, degree), uses in waiting.items():
            pieces, systems, numbers, firsts = zip(*uses, strict=True)
            values = rewrite(pieces, systems, layout, degree, parts)
            use, monomial = np.nonzero(values)
            self._entries.append(
                np.array([np.array(numbers)[use], np.array(firsts)[use] + monomial, values[use, monomial]])
            )
        self._entries, self._constants = [np.hstack([*self._entries, np.reshape(self._constants, (-1, 3)).T])], []
        rows, columns, values = self._entries[0]
        depth = 2 + 2 * max((degree for _, degree in self.supports), default=0)
        dimensions = (len(self.numbers), self.firsts[-1])
        return Rows.summed((rows.astype(np.int64), columns.astype(np.int64)), values, abs(values), dimensions, depth)


class Forms:
    """Collects sums of polynomials and of lifted moments, each of which becomes one row."""

    def __init__(self, choice: CoordinateChoice, lifts: Lifts, home: Callable[[Support], int]) -> None:
        self.lifts, self.count, self._home, self._choice = lifts, 0, home, choice
        self._shared, self._own = _shared(choice), _Rewritten(choice)
        self._uses: tuple[list[tuple[int, int, float, int]], ...] = ([], [])
        self._lifted: list[tuple[int, int, float]] = []

    def new(self, count: int = 1) -> int:
        self.count += count
        return self.count - count

    def add(self, form: int, factor: float, polynomial: Polynomial, cell: int) -> None:
        if (number := self._shared.numbers.get(polynomial)) is not None:
            self._uses[0].append((form, number, factor, cell))
        elif max(polynomial.variables, default=0) < len(self._shared.choice.centres):
            self._uses[0].append((form, self._shared.add(polynomial), factor, cell))
        else:
            number = self._own.numbers.get(polynomial)
            self._uses[1].append((form, self._own.add(polynomial) if number is None else number, factor, cell))

    def add_lifted(self, first: int, rows: list[int], factor: float) -> None:
        self._lifted += [(form, row, factor) for form, row in enumerate(rows, first)]

    def matrix(self) -> Rows:
        forms, rows, factors = np.reshape(self._lifted, (-1, 3)).T
        parts: list[tuple[np.ndarray, ...]] = [(forms.astype(np.int64), rows.astype(np.int64), factors, abs(factors))]
        depth = 0
        for known, uses in zip((self._shared, self._own), self._uses, strict=True):
            if uses:
                own = known.rows()
                parts.append(self._placed(known, own, uses))
                depth = max(depth, int(own.depths.max()))
        forms, rows, values, sizes = map(np.concatenate, zip(*parts, strict=True))
        return Rows.summed((forms, rows), values, sizes, (self.count, self.lifts.rows), depth) @ self.lifts.matrix()

    def _placed(self, known: _Rewritten, own: Rows, uses: list[tuple[int, int, float, int]]) -> tuple[np.ndarray, ...]:
        """Each term's form, its row among the lifts, its value and its size."""
        forms, numbers, factors, cells = (np.array(column) for column in zip(*uses, strict=True))
        terms = sp.coo_array((own.values + 1j * own.magnitudes)[numbers])
        firsts, supports = np.array(known.firsts), list(known.supports)
        places = np.searchsorted(firsts, terms.col, side="right") - 1
        pairs, pair_of_term = np.unique((cells[terms.row] + 1) * (len(firsts) + 1) + places + 1, return_inverse=True)
        shifts = [
            self.lifts.start(known.systems[k], cell if cell != ANYWHERE else self._home(supports[k]), supports[k][1])
            - known.firsts[k]
            if k >= 0
            else 0
            for cell, k in zip(*((part - 1).tolist() for part in np.divmod(pairs, len(firsts) + 1)), strict=True)
        ]
        rows, own_factors = terms.col + np.array(shifts, dtype=np.int64)[pair_of_term], factors[terms.row]
        return forms[terms.row], rows, terms.data.real * own_factors, terms.data.imag * abs(own_factors)


def _shared(choice: CoordinateChoice) -> _Rewritten:
    """What has been rewritten for an earlier relaxation of this problem, as long as its coordinates are the same."""
    known = choice.problem.memo.get("rewritten")
    if known is not None and known.choice.plan.symmetry is choice.plan.symmetry:
        size, (old, new) = len(known.choice.centres), (known.choice.coordinates, choice.coordinates)
        same = known.choice.problem.variables == choice.problem.variables[:size]
        if same and np.array_equal(old.centres, new.centres[:size]) and np.array_equal(old.steps, new.steps[:size]):
            return known
    choice.problem.memo["rewritten"] = _Rewritten(choice)
    return choice.problem.memo["rewritten"]
