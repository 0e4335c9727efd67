"""Lower bounds and proofs of infeasibility that hold whatever the accuracy of the solver.

For Gram matrices G ⪰ 0 and any multipliers λ, the original polynomials satisfy

    f = Σ G • (localizing matrices) + Σ λ·h·w + Σ λ·(links) + r_0 + Σ r_k·m_k, over the cells' monomials m_k.

At a feasible point the first sum is ≥ 0 and the next two are 0, so f ≥ r_0 less what the last sum can cost. The
solver's dual only suggests G: its negative eigenvalues are cut off, so that they and its infeasibility end up in r.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.proof.residual import ResidualBound
from lasserre_opf.sdp.conic import ConicProgram, ConicSolution, Matrices, adjoint, flatten
from lasserre_opf.sdp.interior.cones import eigen, product
from lasserre_opf.sdp.interior.repair import repairs
from lasserre_opf.sdp.problem import ROUNDOFF, Floats

UNDERFLOW = 1e-290
"""Exceeds the absolute error that gradual underflow can add to a coefficient."""
REPAIRS = 6
NEGLIGIBLE_DEDUCTION = 2e-8
"""A deduction below this share of the bound is not worth repairing."""
MARGIN = 4.0
"""A repair leaves this many times the margins that rounding needs."""
LARGEST_DUAL = 1e150


@dataclass(frozen=True, eq=False)
class Certificate:
    """`bound` is proved, given the variables' radii, and `unconditional` without those that are assumed.

    `deduction` is what the residual and the rounding error took from the bound. `factors` are the R with G = R·Rᴴ,
    stack by stack, and `weights` the factor of each row of the relaxation in f - Σ G • … - Σ λ·….
    """

    bound: float = -math.inf
    unconditional: float = -math.inf
    deduction: float = math.inf
    factors: list[Matrices] = field(default_factory=list)
    weights: Floats = field(default_factory=lambda: np.zeros(0))


def gram_factors(encoding: Encoding, dual: Floats) -> list[Matrices]:
    """For each stack, the R with R·Rᴴ nearest to its blocks."""
    spectra = (eigen(stack.matrices(dual)) for stack in encoding.packing.stacks)
    return [vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :] for values, vectors in spectra]


_radii: WeakKeyDictionary[Relaxation, list[list[Floats]]] = WeakKeyDictionary()


def _radii_of(relaxation: Relaxation) -> list[list[Floats]]:
    """Those of each group's coordinates; and, if some variables' radii are assumed, the same without those."""
    if relaxation not in _radii:
        variables = relaxation.problem.variables
        choices = [[v.radius for v in variables]]
        choices += [[math.inf if v.assumed else v.radius for v in variables]] * any(v.assumed for v in variables)
        _radii[relaxation] = [
            [np.array([relaxation.systems[cell].radii(radii) for cell in group.cells]) for group in relaxation.groups]
            for radii in choices
        ]
    return _radii[relaxation]


def _evaluate(
    encoding: Encoding, solution: ConicSolution, objective: bool, margins: Floats | float
) -> tuple[Certificate, Floats]:
    """The certificate, and the bounds on the rounding error of its residual."""
    relaxation, rows, embedding = encoding.relaxation, encoding.relaxation.rows, encoding.embedding
    factors = gram_factors(encoding, solution.dual * encoding.objective_scale)
    gram = np.concatenate([np.zeros(0), *(flatten(product(r, adjoint(r))) for r in factors)])
    sizes = np.concatenate([np.zeros(0), *(2 * product(abs(r), adjoint(abs(r))).ravel() for r in factors)])
    weights = encoding.weights(gram, solution.multipliers * encoding.objective_scale, objective, margins)
    residual = rows.values.T @ weights

    # Each r_k is a sum of products of a rounded coefficient and an entry of R·Rᴴ. Count the roundings along the way.
    magnitudes = np.maximum(abs(embedding).T @ sizes, abs(weights))
    largest = 2 * int(encoding.packing.sizes.max(initial=0)) + 8
    depths = rows.depths + np.bincount(embedding.indices, minlength=len(weights)) + largest
    summands = np.bincount(rows.magnitudes.indices, minlength=len(residual))
    errors = ROUNDOFF * (rows.magnitudes.T @ (magnitudes * depths) + summands * (rows.magnitudes.T @ magnitudes))
    errors += UNDERFLOW * (rows.magnitudes.T @ (magnitudes > 0) > 0)

    residual_bound, upward = ResidualBound(relaxation, residual, errors), 1 + ROUNDOFF * (len(residual) + 100)
    losses = [upward * (residual_bound.total(radii) + float(errors[0])) for radii in _radii_of(relaxation)]
    bounds = [math.nextafter(float(residual[0]) - loss, -math.inf) for loss in losses]
    bounds = [bound if math.isfinite(bound) else -math.inf for bound in bounds]
    return Certificate(bounds[0], bounds[-1], losses[0], factors, weights), errors


def certify(encoding: Encoding, program: ConicProgram, solution: ConicSolution) -> Certificate:
    """The best bound from a dual, as it is and after a few repairs."""
    return _best(encoding, program, solution, objective=True)


def refute(encoding: Encoding, program: ConicProgram, solution: ConicSolution) -> Certificate:
    """The dual as a ray. If its bound is positive, it proves 0 > 0 at any feasible point."""
    size = float(max(abs(solution.dual).max(initial=0.0), abs(solution.multipliers).max(initial=0.0)))
    if not 0 < size < math.inf:
        return Certificate()
    ray = ConicSolution(np.zeros(len(program.cost)), solution.dual / size, solution.multipliers / size)
    return _best(encoding, program, ray, objective=False) if program.dual_value(ray) > 0 else Certificate()


def _best(encoding: Encoding, program: ConicProgram, solution: ConicSolution, objective: bool) -> Certificate:
    def good(certificate: Certificate) -> bool:
        if not objective:
            return certificate.unconditional > 0
        loss = certificate.deduction + certificate.bound - certificate.unconditional
        return loss <= NEGLIGIBLE_DEDUCTION * abs(certificate.bound) < math.inf

    with np.errstate(all="ignore"):
        numbers = np.concatenate([solution.dual, solution.multipliers]) * max(encoding.objective_scale, 1.0)
        if not (abs(numbers) < LARGEST_DUAL).all():
            return Certificate()
        best, errors = _evaluate(encoding, solution, objective, 0.0)
        if good(best) or not program.stacks or not np.isfinite(errors).all():
            return best
        margins = MARGIN * ResidualBound(encoding.relaxation, 0 * errors, errors).margins()
        cost = program.cost * objective - encoding.substituted(margins, len(program.cost))[0] / encoding.objective_scale
        deduction = best.deduction
        for repaired in itertools.islice(repairs(program, solution, cost), REPAIRS):
            if not np.isfinite(repaired.dual).all():
                break
            found, _ = _evaluate(encoding, repaired, objective, margins)
            near = found.unconditional >= best.bound - NEGLIGIBLE_DEDUCTION * abs(best.bound) > best.unconditional
            best = found if near or (found.bound > best.bound and found.unconditional >= best.unconditional) else best
            if good(found) or not found.deduction < 0.9 * deduction:
                break
            deduction = found.deduction
    return best
