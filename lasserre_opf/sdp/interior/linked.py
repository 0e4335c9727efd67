"""Newton's equations for a program whose blocks fall into small cells that only its equations link.

The Schur complement M is then block diagonal by cell, and one sparse system remains, S = A·M⁻¹·Aᵀ on the equations.
A scalar inequality a·x ≥ b across cells adds w·a·aᵀ to M. It is taken as one more row of A, with 1/w added to S.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lasserre_opf._graphs import connected_components
from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.workers import Workers
from lasserre_opf.sdp.problem import Floats, Ints

SOFTNESS = 1e-9
"""Added to the diagonal of S, since links often depend on each other. Steps are refined against the softened system:
against the exact one the multipliers grow without end."""
COSTLY = 15
"""With this many entries in its Schur complement for each in its blocks, a program's time goes into factorising."""
REFINEMENTS = 4
MET = 1e-10
"""An equation with a residual below this needs no refinement. The equations are scaled to a size of about 1."""


def block_incidence(program: ConicProgram) -> tuple[sp.csr_array, Ints]:
    """A row for each block, with the variables that occur in it; and the stack of each block."""
    kinds = np.repeat(np.arange(len(program.stacks)), [stack.count for stack in program.stacks])
    starts = np.cumsum([0, *np.array([stack.size**2 for stack in program.stacks], dtype=np.int64)[kinds]])
    matrix = program.matrix
    rows = (np.ones(matrix.nnz, dtype=bool), matrix.indices.copy(), matrix.indptr[starts])
    incidence = sp.csr_array(rows, shape=(len(kinds), matrix.shape[1]))
    incidence.sum_duplicates()
    return incidence, kinds


def find_cells(program: ConicProgram, incidence: sp.csr_array, kinds: Ints) -> Ints:
    """The cell of each variable: variables that share a matrix are in one."""
    matrices = incidence[np.array([stack.size > 1 for stack in program.stacks], dtype=bool)[kinds]]
    firsts = matrices.indices[np.repeat(matrices.indptr[:-1], np.diff(matrices.indptr))]
    graph = sp.csr_array((matrices.data, (firsts, matrices.indices)), shape=(len(program.cost),) * 2)
    return connected_components(graph, directed=False)[1].astype(np.int64)


def ranks_within(groups: Ints) -> Ints:
    """Each item's place among those of its group."""
    order, counts = np.argsort(groups, kind="stable"), np.bincount(groups)
    ranks = np.empty(len(groups), dtype=np.int64)
    ranks[order] = np.arange(len(groups)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


class LinkSystem(ABC):
    """What the two implementations share: the rows of A, and the solution of Newton's equations from the factors.

    `costly` says whether a factorisation takes far longer than a solve with it.
    """

    costly: bool

    def __init__(self, program: ConicProgram, incidence: sp.csr_array, cells: Ints) -> None:
        self._size, self._equations = len(program.cost), len(program.targets)
        filled, blocks = np.diff(incidence.indptr) > 0, incidence.shape[0]
        # The cell of each block, or -1 for a scalar inequality across cells. Scalars are the first stack.
        self._owners, wide = np.full(blocks, -1), np.zeros(blocks, dtype=bool)
        self._owners[filled] = np.minimum.reduceat(cells[incidence.indices], incidence.indptr[:-1][filled])
        highest = np.maximum.reduceat(cells[incidence.indices], incidence.indptr[:-1][filled])
        wide[filled] = self._owners[filled] != highest
        self._owners[wide] = -1
        self._wide = np.flatnonzero(wide)
        self._rows = sp.vstack([program.equations, program.matrix[self._wide]], format="csr")
        self._columns = sp.csr_array(self._rows.T)
        self._softness = np.full(self._rows.shape[0], SOFTNESS)

    @abstractmethod
    def _factorise(self, cones: Sequence[Cones], workers: Workers) -> None:
        """Each cell's M, and then S."""

    @abstractmethod
    def _within_cells(self, right: Floats) -> Floats:
        """M⁻¹·right."""

    @abstractmethod
    def _across_cells(self, right: Floats) -> Floats:
        """S⁻¹·right."""

    def factorise(self, cones: Sequence[Cones], workers: Workers) -> None:
        self._softness[self._equations :] = cones[0].h[self._wide, 0, 0].real ** -4
        self._factorise(cones, workers)

    def solve(self, right: Floats, shortfall: Floats, *, rough: bool = False) -> tuple[Floats, Floats]:
        """x and λ with M·x - Aᵀ·λ = right and A·x + SOFTNESS·λ = shortfall, by conjugate gradients on S.

        A `rough` solution takes one step of them.
        """
        x, multipliers = self._within_cells(right), np.zeros(self._rows.shape[0])
        residual = np.pad(shortfall, (0, len(self._wide))) - self._rows @ x
        search, previous, first = np.zeros(len(residual)), 1.0, 0.0
        for _ in range(REFINEMENTS if len(residual) else 0):
            guess = self._across_cells(residual)
            energy = float(residual @ guess)
            first = first or energy
            if not energy > 1e-12 * first:
                break
            search, previous = guess + energy / previous * search, energy
            moved = self._within_cells(self._columns @ search)
            change = self._rows @ moved + self._softness * search
            length = energy / float(search @ change)
            x, multipliers, residual = x + length * moved, multipliers + length * search, residual - length * change
            if rough or abs(residual).max() < MET:
                break
        return x, multipliers[: self._equations]
