"""Moment matrices as the papers write them: one for each cell, in the problem's own variables, with labelled rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from lasserre_opf.moments.labels import monomial_name, variable_names
from lasserre_opf.proof.matrices import MomentMatrices
from lasserre_opf.sdp.conic import Matrices


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """Entry (i, j) is the moment of `labels[i]` times the conjugate of `labels[j]`. Labels rise in degree."""

    labels: tuple[str, ...]
    matrix: Matrices


def labelled_matrices(matrices: MomentMatrices) -> tuple[LabelledMatrix, ...]:
    """In the order of the cells' ranks. For a problem whose main variables are phasors, which have no centres."""
    relaxation = matrices.relaxation
    names, _ = variable_names(relaxation.problem, relaxation.plan.symmetry)
    results = []
    for blocks in matrices.cells.values():
        monomials = np.concatenate([block.monomials for block in blocks])
        sizes = matrices.scales[monomials].prod(axis=1)
        # Symmetry makes every moment between two blocks zero.
        whole = scipy.linalg.block_diag(*(block.matrix for block in blocks)) * np.outer(sizes, sizes)
        order = np.argsort(np.concatenate([block.degrees for block in blocks]), kind="stable")
        labels = tuple(monomial_name(monomial, names) for monomial in monomials[order].tolist())
        results.append(LabelledMatrix(labels, whole[np.ix_(order, order)]))
    return tuple(results)
