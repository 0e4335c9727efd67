"""The moments of a few variables in their own chart, as linear forms in the moments of a cell that holds them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Complexes, Shape, Words, find_words, mirrors_of, tidy
from lasserre_opf.moments.frames import Chart
from lasserre_opf.moments.rows import Rows
from lasserre_opf.polynomials.evaluation import distinct_rows
from lasserre_opf.sdp.problem import Floats, Ints

_Terms = tuple[Ints, Words, Complexes, Floats]
"""Each term's row, word, coefficient and size."""


class Lifts:
    """Collects the lifts that are needed, and computes all of one shape at once. Row 0 is the constant."""

    def __init__(self, cells: Sequence[Chart], orders: Sequence[int], offsets: Ints) -> None:
        """Cell k has the columns `offsets[k]` + 1, 2, … for its words after the first, which is column 0."""
        self._cells, self._orders, self._offsets = cells, orders, offsets
        self._starts: dict[tuple[Chart, int, int], int] = {}
        self._batches: defaultdict[tuple[Shape, int], list[tuple[int, Chart, int]]] = defaultdict(list)
        self.rows, self._depth = 1, 0

    def start(self, chart: Chart, cell: int, weight: int) -> int:
        """The first of the rows that give the real unknowns of `chart.shape.words(weight, 0)` in a cell."""
        if (start := self._starts.get((chart, cell, weight))) is None:
            start = self._starts[chart, cell, weight] = self.rows
            self._batches[chart.shape, weight].append((start, chart, cell))
            self.rows += len(chart.shape.words(weight, 0))
        return start

    def matrix(self) -> Rows:
        length, owners = 2 * max(self._orders), np.zeros(self.rows, dtype=np.int64)
        parts: list[_Terms] = [(owners[:1], np.zeros((1, length), dtype=np.int32), np.ones(1, complex), np.ones(1))]
        for (shape, weight), batch in self._batches.items():
            starts, cells = np.array([(start, cell) for start, _, cell in batch]).T
            words = shape.words(weight, 0)
            targets = starts[:, None] + np.arange(len(words))
            owners[targets] = cells[:, None]
            rows, found, values, sizes = self._substituted(shape, words, batch)
            turns = shape.turns(words)[rows % len(words)]
            parts.append((targets.ravel()[rows], tidy(found, length), values * turns, sizes))
        rows, found, values, sizes = map(np.concatenate, zip(*parts, strict=True))
        places, mirrors = self._look_up(owners[rows], found)

        # Re(value·L(word)) = Re(value)·Re L - Im(value)·Im L
        low, high = (np.where(p > 0, p + self._offsets[owners[rows]], 0) for p in np.sort([places, mirrors], axis=0))
        mixed, imaginary = places != mirrors, -np.sign(mirrors - places) * values.imag
        entries = (np.concatenate([rows, rows[mixed]]), np.concatenate([low, high[mixed]]))
        both = (np.concatenate([a, b[mixed]]) for a, b in ((values.real, imaginary), (sizes, sizes)))
        return Rows.summed(entries, next(both), next(both), (self.rows, int(self._offsets[-1]) + 1), self._depth)

    def _substituted(self, shape: Shape, words: Words, batch: list[tuple[int, Chart, int]]) -> _Terms:
        """Multiply out one letter of every word at a time. Rows count through the batch and, within that, `words`."""
        width, entries = len(shape.weights), list[tuple[complex, ...]]()
        for number, (_, chart, cell) in enumerate(batch):
            base = number * width
            entries.append((base, 0, 1.0, 1.0))
            entries += [(base + theirs, *rest) for theirs, *rest in self._cells[cell].spell(chart)]
        table = np.array(entries, dtype=complex)
        table = table[np.argsort(table[:, 0].real, kind="stable")]
        firsts = np.searchsorted(table[:, 0].real, np.arange(len(batch) * width + 1))
        letters, factors, magnitudes = table[:, 1].real.astype(np.int32), table[:, 2], table[:, 3].real

        rows = np.arange(len(batch) * len(words))
        found, values, sizes = np.zeros((len(rows), 0), dtype=np.int32), np.ones(len(rows), complex), np.ones(len(rows))
        depth, longest = 0, max(len(self._cells[cell].frame.solved) for _, _, cell in batch)
        for position in range(words.shape[1]):
            forms = rows // len(words) * width + words[rows % len(words), position]
            counts = firsts[forms + 1] - firsts[forms]
            old = np.repeat(np.arange(len(rows)), counts)
            new = np.arange(len(old)) + (firsts[forms] - np.cumsum(counts) + counts)[old]
            rows, found = rows[old], np.column_stack([found[old], letters[new]])
            values, sizes, depth = values[old] * factors[new], sizes[old] * magnitudes[new], depth + 4 + longest
            if 0 < position < words.shape[1] - 1 and len(rows) > 2 * len(batch) * len(words):
                distinct, places = distinct_rows(np.column_stack([rows, np.sort(found, axis=1)]))
                rows, found, depth = distinct[:, 0], distinct[:, 1:].astype(np.int32), depth + np.bincount(places).max()
                merge = sp.csr_array((np.ones(len(places)), (places, np.arange(len(places)))))
                values, sizes = merge @ values, merge @ sizes
        self._depth = max(self._depth, depth)
        return rows, found, values, sizes

    def _look_up(self, cells: Ints, words: Words) -> tuple[Ints, Ints]:
        """The place of each word, and of its conjugate, among those of its cell."""
        kinds: dict[tuple[Shape, int], int] = {}
        pairs = zip(self._cells, self._orders, strict=True)
        numbers = np.array([kinds.setdefault((chart.shape, order), len(kinds)) for chart, order in pairs])[cells]
        places, mirrors = np.empty((2, len(cells)), dtype=np.int64)
        for (shape, order), number in kinds.items():
            own = np.flatnonzero(numbers == number)
            places[own] = find_words(shape.words(2 * order, 0), words[own, : 2 * order])
            mirrors[own] = mirrors_of(shape, 2 * order)[places[own]]
        if (places < 0).any():
            raise ValueError("a cell lacks a moment that is needed of it")
        return places, mirrors
