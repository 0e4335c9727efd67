"""Many short lists of whole numbers in two arrays, so that NumPy can work on all of them at once."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lasserre_opf.sdp.problem import Ints

SETS_AT_ONCE = 50_000
"""`supersets` compares this many sets at a time, which limits its memory."""
SMALL_COMPARISON = 1_000_000
"""Up to this many operations, it is quicker with dense arrays."""


def starts_of(sizes: NDArray[Any] | Sequence[int]) -> Ints:
    """Where each of some spans begins if they lie side by side, and then where the last one ends."""
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.add.accumulate(np.asarray(sizes, dtype=np.int64), out=starts[1:])
    return starts


def spans(starts: Ints, sizes: Ints) -> Ints:
    """The ranges from `starts[k]` up to `starts[k] + sizes[k]`, one after the other."""
    ends = sizes.cumsum()
    return np.arange(ends[-1] if len(ends) else 0) + (starts + sizes - ends).repeat(sizes)


def equal_keys(keys: Ints) -> Iterator[Ints]:
    """For each distinct key, from the least on, the places that have it."""
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    edges = [0, *(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1).tolist(), len(keys)]
    return (order[start:end] for start, end in itertools.pairwise(edges) if end > start)


@dataclass(frozen=True, eq=False)
class Ragged:
    """List k is `items[starts[k] : starts[k + 1]]`."""

    starts: Ints
    items: Ints

    @staticmethod
    def of(lists: Sequence[Collection[int]]) -> Ragged:
        starts = starts_of(np.fromiter(map(len, lists), np.int64, len(lists)))
        return Ragged(starts, np.fromiter(itertools.chain.from_iterable(lists), np.int64, starts[-1]))

    @staticmethod
    def grouped(owners: Ints, items: Ints, count: int) -> Ragged:
        """`count` lists, in which `items[k]` belongs to the list `owners[k]`. Items keep their order."""
        return Ragged(starts_of(np.bincount(owners, minlength=count)), items[np.argsort(owners, kind="stable")])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, number: int) -> Ints:
        return self.items[self.starts[number] : self.starts[number + 1]]

    def __add__(self, other: Ragged) -> Ragged:
        starts = np.concatenate([self.starts, other.starts[1:] + len(self.items)])
        return Ragged(starts, np.concatenate([self.items, other.items]))

    @cached_property
    def sizes(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @property
    def owners(self) -> Ints:
        """The list of each item."""
        return np.arange(len(self)).repeat(self.sizes)

    def take(self, numbers: Ints) -> Ragged:
        sizes = self.sizes[numbers]
        return Ragged(starts_of(sizes), self.items[spans(self.starts[numbers], sizes)])

    def where(self, kept: NDArray[np.bool_]) -> Ragged:
        """The same lists, with only some of the items."""
        return Ragged(starts_of(kept)[self.starts], self.items[kept])

    def table(self, numbers: Ints) -> Ints:
        """Some lists of one size, as the rows of an array."""
        return self.items[self.starts[numbers, None] + np.arange(self.sizes[numbers[0]])]

    def tuples(self) -> list[tuple[int, ...]]:
        items = tuple(self.items.tolist())
        return [items[start:end] for start, end in itertools.pairwise(self.starts.tolist())]

    def reduced(self, operation: np.ufunc, values: NDArray[Any], empty: int) -> NDArray[Any]:
        """For each list, the sum, maximum or the like of `values`, which are by item."""
        result, filled = np.full(len(self), empty, dtype=values.dtype), self.sizes > 0
        result[filled] = operation.reduceat(values, self.starts[:-1][filled])
        return result

    def as_sets(self) -> Ragged:
        """Each list in rising order, without repeats."""
        width = int(self.items.max(initial=0)) + 1
        keys = np.sort(self.owners * width + self.items)
        new = np.ones(len(keys), dtype=bool)
        new[1:] = keys[1:] != keys[:-1]
        return Ragged(self.starts, keys % width).where(new)

    def incidence(self, width: int, dtype: type = np.int32) -> sp.csr_array:
        """A row for each list, with ones in the columns of its items."""
        ones: NDArray[Any] = np.ones(len(self.items), dtype=dtype)
        return sp.csr_array((ones, self.items.astype(np.int32), self.starts.astype(np.int32)), shape=(len(self), width))


def supersets(sets: Ragged, family: Ragged) -> Ragged:
    """For each set, the numbers of those in the family that contain it, rising. An empty set gets none."""
    width = int(max(sets.items.max(initial=0), family.items.max(initial=0))) + 1
    if (len(sets) + 1) * (len(family) + 1) * width <= SMALL_COMPARISON:
        mine, lacking = np.zeros((len(sets), width)), np.ones((width, len(family)))
        mine[sets.owners, sets.items], lacking[family.items, family.owners] = 1.0, 0.0
        contained = (mine @ lacking == 0) & (sets.sizes > 0)[:, None]
        return Ragged(starts_of(contained.sum(axis=1)), contained.nonzero()[1])
    holding, result = family.incidence(width).T.tocsr(), Ragged.of([])
    for first in range(0, len(sets), SETS_AT_ONCE):
        some = sets.take(np.arange(first, min(first + SETS_AT_ONCE, len(sets))))
        common = some.incidence(width) @ holding
        overlapping = Ragged(common.indptr.astype(np.int64), common.indices)
        result += overlapping.where(common.data == np.repeat(some.sizes, overlapping.sizes)).as_sets()
    return result
