"""What one case, with every file that it loads, may ask for; and the ways in which evaluation stops."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_BYTES = 64_000_000  # The largest file of PGLib has 27 MB.
MAX_TOKENS = 400_000  # Spaces count too; a run of plain numbers counts as one.
MAX_ELEMENTS = 10_000_000  # in one matrix
MAX_HELD = 40_000_000  # in all matrices at one time
MAX_TEXT = 1000  # characters in a text that the file builds
MAX_DEPTH = 100  # brackets, operators, blocks and calls inside one another
MAX_PASSES = 200_000  # of all loops together
MAX_STEPS = 1_000_000  # operations; one on a large matrix counts as many

# How many elements take about as long as one operation on scalars.
COPIED_PER_STEP, COMPUTED_PER_STEP, SORTED_PER_STEP, FIELDS_PER_STEP = 3000, 300, 15, 5
_CACHED = 500_000  # Smaller matrices stay in the processor's cache, and copy faster.
_SMALL = 64  # The number of steps already bounds the memory of matrices up to this size.


class MatlabError(Exception):
    """MATLAB would stop here too, or a limit is reached. The evaluator adds the file and line."""


class UnsupportedError(MatlabError):
    """Possibly valid MATLAB that is outside the subset. It matters only if the case's data depend on it."""


def check_shape(rows: float, columns: float) -> None:
    """Call before a matrix is allocated."""
    if not max(rows, 1) * max(columns, 1) <= MAX_ELEMENTS:
        raise MatlabError(f"a {rows:.6g}-by-{columns:.6g} matrix is over the limit of {MAX_ELEMENTS:,} elements")


class Budget:
    """The running totals."""

    def __init__(self) -> None:
        self.bytes = self.tokens = self.passes = self.depth = self.held = 0
        self.steps = 0.0
        self._alive: dict[int, weakref.ref[NDArray[Any]]] = {}

    def spend(self, steps: float) -> None:
        self.steps += steps
        if self.steps > MAX_STEPS:
            raise MatlabError(f"the file computes too much: the limit is {MAX_STEPS:,} operations")

    def loop(self, passes: int) -> None:
        self.passes += passes
        if self.passes > MAX_PASSES:
            raise MatlabError(f"the loops are over the limit of {MAX_PASSES:,} passes in all")

    def hold(self, matrix: NDArray[Any]) -> None:
        """Count the memory behind a matrix, and behind the origins of its rows, for as long as it is in use."""
        if (origins := getattr(matrix, "origins", None)) is not None:
            self.hold(origins)
        while isinstance(matrix.base, np.ndarray):
            matrix = matrix.base
        key, size = id(matrix), matrix.size
        if size <= _SMALL or key in self._alive:
            return

        def release(_: object) -> None:
            self.held -= size
            del self._alive[key]

        self._alive[key] = weakref.ref(matrix, release)
        self.held += size
        copied = COPIED_PER_STEP * (5 if size < _CACHED else 1)
        self.spend(size / (COMPUTED_PER_STEP if matrix.dtype == object else copied))
        if self.held > MAX_HELD:
            raise MatlabError(f"the matrices are over the limit of {MAX_HELD:,} elements in all")

    def __enter__(self) -> None:
        """One level deeper."""
        if self.depth >= MAX_DEPTH:
            raise MatlabError(f"expressions, blocks and calls are nested over the limit of {MAX_DEPTH} levels")
        self.depth += 1
        self.spend(1)

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
