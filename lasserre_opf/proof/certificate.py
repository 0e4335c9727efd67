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
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.proof.radii import coordinate_radii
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
RESERVE = 4.0
"""A repair leaves this many times the reserves that rounding needs."""
PROGRESS = 0.9
"""Repairs go on while each leaves less than this share of the last one's deduction."""
LARGEST_DUAL = 1e150
"""A larger number could overflow in a product."""
PRODUCT_ROUNDINGS = 100
"""Exceeds the roundings in one term of a deduction."""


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


class Residual(NamedTuple):
    """r as computed, by moment, and how far each entry can be from the exact one for these `factors` and `weights`."""

    values: Floats
    errors: Floats
    factors: list[Matrices]
    weights: Floats


def residual_of(
    encoding: Encoding, solution: ConicSolution, objective: bool, reserves: Floats | float = 0.0
) -> Residual:
    """Without the `objective`, f is 0. The multipliers of eliminated equations leave `reserves` on their moments."""
    rows, embedding = encoding.relaxation.rows, encoding.embedding
    factors = gram_factors(encoding, solution.dual * encoding.objective_scale)
    gram = np.concatenate([np.zeros(0), *(flatten(product(r, adjoint(r))) for r in factors)])
    weights = encoding.weights(gram, solution.multipliers * encoding.objective_scale, objective, reserves)

    # r_k = Σ weight·coefficient, over the rows, and a weight is a sum of entries of R·Rᴴ. The error of a term is at
    # most its size, summed without signs, times ROUNDOFF for each rounding that it went through.
    gram_sizes = np.concatenate([np.zeros(0), *(2 * product(abs(r), adjoint(abs(r))).ravel() for r in factors)])
    weight_sizes = np.maximum(abs(embedding).T @ gram_sizes, abs(weights))
    in_gram = 2 * int(encoding.packing.sizes.max(initial=0)) + 8
    in_weight = np.bincount(embedding.indices, minlength=len(weights))
    in_sum = np.bincount(rows.magnitudes.indices, minlength=rows.magnitudes.shape[1])
    by_moment = rows.magnitudes.T
    errors = by_moment @ (weight_sizes * (rows.depths + in_gram + in_weight)) + in_sum * (by_moment @ weight_sizes)
    has_terms = by_moment @ (weight_sizes > 0) > 0
    errors = ROUNDOFF * errors + np.where(has_terms, UNDERFLOW, 0.0)
    return Residual(rows.values.T @ weights, errors, factors, weights)


_radii: WeakKeyDictionary[Relaxation, list[list[Floats]]] = WeakKeyDictionary()


def _radii_of(relaxation: Relaxation) -> list[list[Floats]]:
    """The coordinates' radii; and, if some variables' radii are assumed, the same without those."""
    if relaxation not in _radii:
        choices = [coordinate_radii(relaxation)]
        if any(variable.assumed for variable in relaxation.problem.variables):
            choices.append(coordinate_radii(relaxation, with_assumed=False))
        _radii[relaxation] = choices
    return _radii[relaxation]


def certificate_of(relaxation: Relaxation, residual: Residual) -> Certificate:
    """r_0, less its error and what the other terms can cost, rounded down."""
    others = ResidualBound(relaxation, residual.values, residual.errors)
    upward = 1 + ROUNDOFF * (len(residual.values) + PRODUCT_ROUNDINGS)
    deductions = [upward * (others.total(radii) + float(residual.errors[0])) for radii in _radii_of(relaxation)]
    bounds = [math.nextafter(float(residual.values[0]) - deduction, -math.inf) for deduction in deductions]
    bounds = [bound if math.isfinite(bound) else -math.inf for bound in bounds]
    return Certificate(bounds[0], bounds[-1], deductions[0], residual.factors, residual.weights)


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
    """Every certificate that is compared here is valid, so the choice among them is only a heuristic."""
    relaxation = encoding.relaxation
    with np.errstate(all="ignore"):
        numbers = np.concatenate([solution.dual, solution.multipliers]) * max(encoding.objective_scale, 1.0)
        if not (abs(numbers) < LARGEST_DUAL).all():
            return Certificate()
        residual = residual_of(encoding, solution, objective)
        best, errors = certificate_of(relaxation, residual), residual.errors
        if _is_enough(best, objective) or not program.stacks or not np.isfinite(errors).all():
            return best

        # Aim at a residual that is not zero, but has the reserves which pay for its rounding errors.
        reserves = RESERVE * ResidualBound(relaxation, np.zeros(len(errors)), errors).reserves()
        cost = -encoding.substituted(reserves, len(program.cost))[0] / encoding.objective_scale
        if objective:
            cost += program.cost
        deduction = best.deduction
        for repaired in itertools.islice(repairs(program, solution, cost), REPAIRS):
            if not np.isfinite(repaired.dual).all():
                break
            found = certificate_of(relaxation, residual_of(encoding, repaired, objective, reserves))
            if _is_better(found, best):
                best = found
            if _is_enough(found, objective) or not found.deduction < PROGRESS * deduction:
                break
            deduction = found.deduction
    return best


def _is_enough(certificate: Certificate, objective: bool) -> bool:
    """Whether a repair could gain next to nothing."""
    if not objective:
        return certificate.unconditional > 0
    loss = certificate.deduction + certificate.bound - certificate.unconditional
    return loss <= NEGLIGIBLE_DEDUCTION * abs(certificate.bound) < math.inf


def _is_better(found: Certificate, best: Certificate) -> bool:
    """A higher bound, or one about as high that no longer needs the assumed radii."""
    drops_assumptions = found.unconditional >= best.bound - NEGLIGIBLE_DEDUCTION * abs(best.bound) > best.unconditional
    return drops_assumptions or (found.bound > best.bound and found.unconditional >= best.unconditional)
