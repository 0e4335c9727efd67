"""How good a solution is, recomputed from the problem. No solver's word counts here."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from lasserre_opf.sdp.problem import Floats, Ints, Layout, Sdp, Solution

#: The largest DIMACS error of a problem called solved.
SOLVED_TOLERANCE = 1e-6
#: The largest DIMACS error of a solution called inaccurate; beyond it the run has failed.
INACCURATE_TOLERANCE = 1e-2
#: The largest error of a ray that shows infeasibility: see `ray_errors`.
RAY_TOLERANCE = 1e-7
#: An eigenvalue counts towards a rank above this share of the largest in the whole block-diagonal matrix.
RANK_TOLERANCE = 1e-6

_ROUGH_RAY = 1e-4  # close enough to a ray to try to make it one
_PROJECTION_STEPS = 200


class Status(StrEnum):
    """One vocabulary for every solver. Primal and dual are SDPA's: x is primal, Y is dual."""

    SOLVED = "solved"
    INACCURATE = "inaccurate"
    PRIMAL_INFEASIBLE = "primal infeasible"
    DUAL_INFEASIBLE = "dual infeasible"
    FAILED = "failed"
    CRASH = "crash"
    TIME_LIMIT = "time limit"
    MEMORY_LIMIT = "memory limit"


@dataclass(frozen=True)
class Quality:
    """The objectives c·x and F_0 • Y, the six DIMACS errors, and on request each block's rank in X and in Y."""

    status: Status
    primal_objective: float
    dual_objective: float
    dimacs: tuple[float, ...]
    primal_ranks: tuple[int, ...] | None = None
    dual_ranks: tuple[int, ...] | None = None

    @property
    def error(self) -> float:
        """The largest DIMACS error in magnitude."""
        return max(map(abs, self.dimacs))


def assess(sdp: Sdp, solution: Solution, *, ranks: bool = False) -> Quality:
    """Judge a solution. With n_c = 1 + max|c|, n_F = 1 + max|F_0| and n_o = 1 + |c·x| + |F_0 • Y|, the errors are

    1. ‖(F_i • Y - c_i)_i‖ / n_c        3. ‖Σ F_i x_i - F_0 - X‖ / n_F      5. (c·x - F_0 • Y) / n_o
    2. max(0, -λ_min(Y)) / n_c          4. max(0, -λ_min(X)) / n_F          6. X • Y / n_o

    X is computed from x, so error 3 is zero and any primal infeasibility shows in error 4.
    """
    layout = sdp.layout
    with np.errstate(all="ignore"):
        slack, weighted = sdp.slack(solution.x), layout.weights * solution.dual
        products = sdp.matrices.T @ weighted
        primal, dual = float(sdp.cost @ solution.x), float(products[0])
        residual, complementarity = float(np.linalg.norm(products[1:] - sdp.cost)), float(slack @ weighted)
    if not all(map(math.isfinite, (primal, dual, residual, complementarity))):
        return Quality(Status.FAILED, primal, dual, (math.inf,) * 6)
    cost_norm = 1 + float(np.abs(sdp.cost).max(initial=0))
    constant_norm = 1 + float(np.abs(sdp.matrices.data[: sdp.matrices.indptr[1]]).max(initial=0))
    objective_norm = 1 + abs(primal) + abs(dual)
    primal_spectra, dual_spectra = list(_spectra(layout, slack)), list(_spectra(layout, solution.dual))
    dimacs = (
        residual / cost_norm,
        _negative_part(dual_spectra) / cost_norm,
        0.0,
        _negative_part(primal_spectra) / constant_norm,
        (primal - dual) / objective_norm,
        complementarity / objective_norm,
    )
    status = _status(sdp, solution, dimacs)
    if not ranks:
        return Quality(status, primal, dual, dimacs)
    return Quality(status, primal, dual, dimacs, _ranks(layout, primal_spectra), _ranks(layout, dual_spectra))


def _status(sdp: Sdp, solution: Solution, dimacs: tuple[float, ...]) -> Status:
    error = max(map(abs, dimacs))
    if error <= SOLVED_TOLERANCE:
        return Status.SOLVED
    # A point that is feasible outweighs a ray, which speaks only of points up to a certain size.
    no_primal, no_dual = ray_errors(sdp, solution)
    if RAY_TOLERANCE < no_primal <= _ROUGH_RAY:
        no_primal, _ = ray_errors(sdp, Solution(solution.x, _projected(sdp, solution.dual)))
    if no_primal <= RAY_TOLERANCE and dimacs[3] > 0:
        return Status.PRIMAL_INFEASIBLE
    if no_dual <= RAY_TOLERANCE and max(dimacs[:2]) > SOLVED_TOLERANCE:
        return Status.DUAL_INFEASIBLE
    return Status.INACCURATE if error <= INACCURATE_TOLERANCE else Status.FAILED


def _projected(sdp: Sdp, dual: Floats) -> Floats:
    """The nearest Y with every F_i • Y = 0. Solvers that stop early leave F_i • Y = c_i instead."""
    from scipy.sparse.linalg import lsqr

    root = np.sqrt(sdp.layout.weights)
    rows = sdp.matrices[:, 1:].T.multiply(root).tocsr()
    return dual - lsqr(rows, rows @ (root * dual), iter_lim=_PROJECTION_STEPS)[0] / root


def ray_errors(sdp: Sdp, solution: Solution) -> tuple[float, float]:
    """How far Y is from showing that no x is feasible, and x from showing that no Y is. Both are free of scale.

    If F_0 • Y > 0 and the first error is e, every feasible x has Σ |x_i|·‖F_i‖ + tr X ≥ ‖F_0‖ / e, because
    X • Y = Σ x_i F_i • Y - F_0 • Y. If c·x < 0 and the second is e, every feasible Y has
    tr Y ≥ max(|c_i| / ‖F_i‖) / e, because c·x = (Σ F_i x_i) • Y.
    """
    layout = sdp.layout
    no_primal = no_dual = math.inf
    with np.errstate(all="ignore"):
        norms = np.sqrt(sdp.matrices.power(2).T @ layout.weights)
        scales = np.where(norms[1:] > 0, norms[1:], 1.0)
        products = sdp.matrices.T @ (layout.weights * solution.dual)
        if 0 < products[0] < math.inf:
            defect = np.abs(products[1:] / scales).max(initial=_negative_part(list(_spectra(layout, solution.dual))))
            no_primal = defect * norms[0] / products[0]
        direction = sdp.matrices @ np.concatenate([[0.0], solution.x])
        # Rounding in c·x must not pass for descent.
        descent = -sdp.cost @ solution.x - len(scales) * np.finfo(float).eps * (np.abs(sdp.cost) @ np.abs(solution.x))
        if 0 < descent < math.inf and np.isfinite(direction).all():
            no_dual = _negative_part(list(_spectra(layout, direction))) * np.abs(sdp.cost / scales).max() / descent
    return float(no_primal), float(no_dual)


def _spectra(layout: Layout, packed: Floats) -> Iterator[tuple[Ints, Floats]]:
    """For each block size, the blocks of that size and their eigenvalues, one block a row."""
    order = np.argsort(layout.size_array, kind="stable")
    sizes, starts = np.unique(layout.size_array[order], return_index=True)
    for size, blocks in zip(sizes.tolist(), np.split(order, starts[1:]), strict=False):
        entries = packed[layout.offsets[blocks, None] + np.arange(-size if size < 0 else size * (size + 1) // 2)]
        if size <= 1:
            yield blocks, entries
        else:
            stack = np.zeros((len(blocks), size, size))
            stack[:, *np.triu_indices(size)] = entries
            yield blocks, np.linalg.eigvalsh(stack, UPLO="U")


def _negative_part(spectra: list[tuple[Ints, Floats]]) -> float:
    return max([0.0, *(-float(values.min()) for _, values in spectra)])


def _ranks(layout: Layout, spectra: list[tuple[Ints, Floats]]) -> tuple[int, ...]:
    largest = max([0.0, *(float(np.abs(values).max()) for _, values in spectra)])
    ranks = np.zeros(len(layout.sizes), dtype=np.int64)
    for blocks, values in spectra:
        ranks[blocks] = (np.abs(values) > RANK_TOLERANCE * largest).sum(axis=1)
    return tuple(ranks.tolist())
