"""Lower bounds and proofs of infeasibility that hold whatever the accuracy of the solver.

For Gram matrices G ⪰ 0 and any multipliers λ, the original polynomials satisfy

    f = Σ G • (localizing matrices) + Σ λ·h·w + Σ r_k·m_k, over monomials m_k.

At a feasible point the first sum is ≥ 0 and the second is 0, so f ≥ r_0 - Σ |r_k|·(bound on |m_k|). The solver's dual
only suggests G: its negative eigenvalues are cut off, so that they and its infeasibility both end up in r.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse.linalg

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.sdp.problem import ROUNDOFF, Floats, Sdp, semidefinite_part

UNDERFLOW = 1e-290
"""Exceeds the absolute error that gradual underflow can add to a coefficient."""
REPAIR_ROUNDS = 4
REPAIR_ITERATIONS = 200
NEGLIGIBLE_CHARGE = 1e-7
"""A charge below this share of the bound is not worth repairing."""


@dataclass(frozen=True)
class Certificate:
    """`bound` is proved. `charge` and `rounding` are what the residual and the rounding error took from it."""

    bound: float
    charge: float
    rounding: float


def _certify(encoding: Encoding, dual: Floats, with_objective: bool) -> Certificate:
    relaxation, layout, embedding = encoding.relaxation, encoding.layout, encoding.embedding
    gram, gram_magnitude = semidefinite_part(layout, dual[: layout.length] * encoding.objective_scale)
    weights = -(embedding.T @ (layout.weights * gram))
    magnitudes = abs(embedding).T @ (layout.weights * gram_magnitude)
    objective = np.array(encoding.objective_weights) * with_objective
    weights[: len(objective)], magnitudes[: len(objective)] = objective, abs(objective)
    multipliers = encoding.multipliers(relaxation.shifts.T @ weights)
    weights[encoding.pivot_rows] -= multipliers
    magnitudes[encoding.pivot_rows] += abs(multipliers)
    residual = relaxation.shifts.T @ weights

    # Each r_k is a sum of products of an exact coefficient, rounded once, and an entry of R·Rᵀ. Count the operations.
    depth = max(layout.sizes, default=0) + np.bincount(embedding.indices, minlength=1).max() + 8
    operations = max(depth, 8) + np.bincount(relaxation.magnitudes.indices, minlength=len(residual))
    errors = ROUNDOFF * operations * (relaxation.magnitudes.T @ magnitudes) + UNDERFLOW
    upward = 1 + ROUNDOFF * (len(residual) + relaxation.words.shape[1] + 8)
    charge = upward * float(abs(residual[1:]) @ relaxation.radii[1:])
    rounding = upward * float(errors @ relaxation.radii)
    bound = math.nextafter(float(residual[0]) - upward * (charge + rounding), -math.inf)
    return Certificate(bound if math.isfinite(bound) else -math.inf, charge, rounding)


def certify(encoding: Encoding, sdp: Sdp, dual: Floats) -> Certificate:
    """The best bound from the dual and from a few alternating projections onto its equations and its cone."""
    return _best(encoding, sdp, dual, with_objective=True)


def proves_infeasible(encoding: Encoding, sdp: Sdp, dual: Floats) -> bool:
    """Whether the dual, as a ray, proves 0 > 0 on the feasible set."""
    size = float(abs(dual).max(initial=0.0))
    if not 0 < size < math.inf:
        return False
    ray = dual / size
    promise = (sdp.matrices[:, [0]].T @ (sdp.layout.weights * ray))[0]
    return bool(promise > 0) and _best(encoding, sdp, ray, with_objective=False).bound > 0


def _best(encoding: Encoding, sdp: Sdp, dual: Floats, with_objective: bool) -> Certificate:
    with np.errstate(all="ignore"):
        if not np.isfinite(dual * encoding.objective_scale).all() or abs(dual).max(initial=0.0) > 1e150:
            return Certificate(-math.inf, math.inf, math.inf)
        best = _certify(encoding, dual, with_objective)
        for _ in range(REPAIR_ROUNDS):
            if best.charge <= NEGLIGIBLE_CHARGE * abs(best.bound) or (not with_objective and best.bound > 0):
                break
            dual = _project(sdp, semidefinite_part(sdp.layout, dual)[0], sdp.cost * with_objective)
            repaired = _certify(encoding, dual, with_objective)
            gain = repaired.bound - best.bound
            best = max(best, repaired, key=lambda certificate: certificate.bound)
            if not gain > 0.1 * best.charge:
                break
    return best


def _project(sdp: Sdp, dual: Floats, cost: Floats) -> Floats:
    """The nearest Y with F_i • Y = cost_i, approximately."""
    roots = np.sqrt(sdp.layout.weights)
    operator = (sdp.matrices[:, 1:].T @ scipy.sparse.diags_array(roots)).tocsr()
    norms = np.sqrt(operator.power(2).sum(axis=1))
    norms[norms == 0] = 1.0
    shortfall = (cost - operator @ (roots * dual)) / norms
    scaled = scipy.sparse.diags_array(1 / norms) @ operator
    step = scipy.sparse.linalg.lsqr(scaled, shortfall, atol=0, btol=1e-6, iter_lim=REPAIR_ITERATIONS)[0]
    return dual + step / roots
