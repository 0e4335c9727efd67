"""A semidefinite program with equations and Hermitian blocks, and its plain SDPA form.

    primal:  minimise cost·x                  subject to  X = constant + matrix @ x ⪰ 0,  equations @ x = targets
    dual:    maximise targets·λ - constant·Y  subject to  matrixᵀ @ Y + equationsᵀ @ λ = cost,  Y ⪰ 0

A block Z of order n is *flattened* to the n² numbers Re Z + Im Z, row by row, so that the inner product of two blocks
is that of their numbers. Blocks of one kind lie side by side, as a stack.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lasserre_opf.sdp.problem import Floats, Ints, Layout, Sdp, Solution

Matrices = NDArray[Any]
"""Real or complex square matrices along the last two axes."""


def adjoint(matrices: Matrices) -> Matrices:
    return (matrices.conj() if np.iscomplexobj(matrices) else matrices).swapaxes(-1, -2)


def flatten(matrices: Matrices) -> Floats:
    return (matrices.real + matrices.imag if np.iscomplexobj(matrices) else matrices).ravel()


@dataclass(frozen=True)
class Stack:
    """`count` blocks of order `size`, flattened from the place `start` on."""

    size: int
    hermitian: bool
    count: int
    start: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.count * self.size**2)

    @property
    def places(self) -> Ints:
        """`places[b, i, j]` is where an entry of block b stands."""
        return np.arange(self.span.start, self.span.stop).reshape(self.count, self.size, self.size)

    def matrices(self, flat: Floats) -> Matrices:
        numbers = flat[self.span].reshape(self.count, self.size, self.size)
        if not self.hermitian:
            return numbers
        result = np.empty(numbers.shape, dtype=complex)
        result.real, result.imag = numbers + numbers.swapaxes(1, 2), numbers - numbers.swapaxes(1, 2)
        result *= 0.5
        return result


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """`workspace` keeps what the solver derives from the constraints, for other costs and for the certificate."""

    stacks: tuple[Stack, ...]
    cost: Floats
    matrix: sp.csr_array
    constant: Floats
    equations: sp.csr_array
    targets: Floats
    workspace: dict[str, Any] = field(default_factory=dict)
    nearby: ConicSolution | None = field(default=None, repr=False)
    """A solution of a similar program with the same blocks and equations. A warm start takes its dual."""

    def dual_value(self, solution: ConicSolution) -> float:
        return float(self.targets @ solution.multipliers - self.constant @ solution.dual)

    def dual_residual(self, solution: ConicSolution) -> Floats:
        return self.cost - self.matrix.T @ solution.dual - self.equations.T @ solution.multipliers


@dataclass(frozen=True, eq=False)
class ConicSolution:
    """x, the flattened Y, and λ. Nothing here has been checked."""

    x: Floats
    dual: Floats
    multipliers: Floats


@dataclass(frozen=True, eq=False)
class Packing:
    """How a conic program stands in an SDPA file. `sizes` are its blocks in the file's order, scalars one by one.

    A Hermitian block Z becomes the real block of twice the order with [[Re Z_ab, -Im Z_ab], [Im Z_ab, Re Z_ab]]/2 in
    place of each entry. Each of the `equations` becomes two opposite inequalities, which follow the last block.
    """

    sizes: Ints
    hermitian: NDArray[np.bool_]
    equations: int = 0

    @staticmethod
    def of(sdp: Sdp) -> Packing:
        """Any SDP. Opposite inequalities in a diagonal block at its end are read as equations."""
        given = sdp.layout.size_array
        sizes = np.repeat(np.maximum(given, 1), np.maximum(-given, 1))
        tail = sp.csr_array(sdp.matrices[sdp.layout.length - max(-int(given[-1]), 0) // 2 * 2 :])
        unlike = np.flatnonzero(abs(tail[::2] + tail[1::2]).sum(axis=1))
        pairs = min(tail.shape[0] // 2 - 1 - int(unlike.max(initial=-1)), (len(sizes) - 1) // 2)
        sizes = sizes[: len(sizes) - 2 * pairs]
        return Packing(sizes, np.zeros(len(sizes), dtype=bool), pairs)

    @cached_property
    def members(self) -> list[Ints]:
        """The blocks of each stack."""
        kinds = 2 * self.sizes + self.hermitian
        return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]

    @cached_property
    def stacks(self) -> tuple[Stack, ...]:
        stacks: list[Stack] = []
        for blocks in self.members:
            start = stacks[-1].span.stop if stacks else 0
            stacks.append(Stack(int(self.sizes[blocks[0]]), bool(self.hermitian[blocks[0]]), len(blocks), start))
        return tuple(stacks)

    @property
    def length(self) -> int:
        """How many numbers the flattened blocks have."""
        return int((self.sizes**2).sum())

    @cached_property
    def real_sizes(self) -> Ints:
        return self.sizes * (1 + self.hermitian)

    @cached_property
    def layout(self) -> Layout:
        """For blocks that end with the scalars."""
        matrices = self.real_sizes[self.sizes > 1].tolist()
        diagonal = int((self.sizes == 1).sum()) + 2 * self.equations
        return Layout((*matrices, *([-diagonal] if diagonal else [])))

    @cached_property
    def to_file(self) -> sp.csr_array:
        """From flattened blocks to the file's packed ones."""
        offsets = np.concatenate([[0], np.cumsum(self.real_sizes * (self.real_sizes + 1) // 2)])
        rows, columns, values = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for stack, blocks in zip(self.stacks, self.members, strict=True):
            i, j = np.triu_indices(stack.size * (1 + stack.hermitian))
            own = mirrored = np.full(len(i), 0.5)
            if stack.hermitian:
                own = np.where(i % 2 < j % 2, -0.25, 0.25)
                mirrored, i, j = np.where(i % 2 > j % 2, -0.25, 0.25), i // 2, j // 2
            for factors, places in ((own, stack.places[:, i, j]), (mirrored, stack.places[:, j, i])):
                rows.append((offsets[blocks, None] + np.arange(len(i))).ravel())
                columns.append(places.ravel())
                values.append(np.tile(factors, stack.count))
        entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
        result = sp.csr_array(entries, shape=(offsets[-1], self.length))
        result.eliminate_zeros()
        return result

    @cached_property
    def _inverse(self) -> Floats:
        """`to_file` halves the inner product of Hermitian blocks."""
        return np.repeat([1.0 + s.hermitian for s in self.stacks], [s.count * s.size**2 for s in self.stacks])

    def _from_file(self, layout: Layout) -> sp.csr_array:
        return sp.csr_array(self.to_file.T @ sp.diags_array(layout.weights[: self.to_file.shape[0]]))

    def program(self, sdp: Sdp) -> ConicProgram:
        rows, end = sp.csr_array(sdp.matrices), self.to_file.shape[0]
        blocks = sp.csr_array(sp.diags_array(self._inverse) @ self._from_file(sdp.layout) @ rows[:end])
        pairs = rows[end : end + 2 * self.equations]
        equations = (pairs[::2] - pairs[1::2]) / 2  # midway, if the inequalities are loosened
        constant, targets = (part[:, [0]].toarray().ravel() for part in (blocks, equations))
        return ConicProgram(self.stacks, sdp.cost, blocks[:, 1:], -constant, equations[:, 1:], targets)

    def unpacked(self, sdp: Sdp, solution: Solution) -> ConicSolution:
        end = self.to_file.shape[0]
        pairs = solution.dual[end : end + 2 * self.equations]
        return ConicSolution(solution.x, self._from_file(sdp.layout) @ solution.dual[:end], pairs[::2] - pairs[1::2])

    def packed(self, sdp: Sdp, solution: ConicSolution) -> Solution:
        pairs = np.maximum(np.outer(solution.multipliers, [1.0, -1.0]), 0.0).ravel()
        dual = np.concatenate([self.to_file @ (self._inverse * solution.dual), pairs])
        x = np.pad(solution.x, (0, len(sdp.cost) - len(solution.x)))
        return Solution(x, np.pad(dual, (0, sdp.layout.length - len(dual))))
