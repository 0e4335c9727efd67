"""The blocks of an SDP stacked by size, for batched arithmetic."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lasserre_opf.sdp.problem import Ints, Layout


@dataclass(frozen=True, eq=False)
class Stack:
    """The blocks of one size. `places[b, i, j]` is an entry's place in the packed vector."""

    size: int
    places: Ints

    @property
    def packed(self) -> Ints:
        return self.places[:, *np.triu_indices(self.size)]


def stack_blocks(layout: Layout) -> list[Stack]:
    """Each entry of a diagonal block counts as a block of size 1."""
    sizes, starts = np.array(layout.sizes), layout.offsets[:-1]
    stacks = [Stack(1, np.flatnonzero(np.repeat(sizes <= 1, np.diff(layout.offsets)))[:, None, None])]
    for size in np.unique(sizes[sizes > 1]).tolist():
        square = np.empty((size, size), dtype=np.int64)
        upper = np.triu_indices(size)
        square[upper] = square.T[upper] = np.arange(len(upper[0]))
        stacks.append(Stack(size, starts[sizes == size, None, None] + square))
    return [stack for stack in stacks if len(stack.places)]
