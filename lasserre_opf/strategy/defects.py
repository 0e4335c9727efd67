"""Where a relaxation departs from an operating point, and what that is worth.

A relaxation is exact if |L(V_a·conj(V_b))| = |V_a|·|V_b| for every two buses in a cell. A pair's *defect* is what it
lacks of that. A branch with a defect absorbs power that no real branch would, and its ends' angles have some play.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf.model.model import Model
from lasserre_opf.moments.basis import Complexes
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.problem import Floats, Ints
from lasserre_opf.strategy.points import branch_moments, voltages

LEAST_PRICE = 0.05
"""Where power is free at the best point, it still counts for this share of the usual price."""


def branch_ends(model: Model) -> Ints:
    return np.array([(branch.source, branch.target) for branch in model.network.branches], dtype=np.int64).reshape(
        -1, 2
    )


@dataclass(frozen=True, eq=False)
class BranchMoments:
    """|V|² at each bus, and V_f·conj(V_t) on each branch: at a point, or their means in a relaxation."""

    model: Model
    squares: Floats
    products: Complexes

    @staticmethod
    def of(model: Model, reading: Reading) -> BranchMoments:
        return BranchMoments(model, *branch_moments(model, reading))

    @staticmethod
    def at(model: Model, x: Floats) -> BranchMoments:
        v, ends = voltages(model, x), branch_ends(model)
        return BranchMoments(model, (v * v.conj()).real, v[ends[:, 0]] * v[ends[:, 1]].conj())

    @property
    def sizes(self) -> Floats:
        """|V_f|·|V_t|."""
        return np.sqrt(np.maximum(self.squares[branch_ends(self.model)].prod(axis=1), 0.0))

    @property
    def defects(self) -> Floats:
        return np.maximum(self.sizes - abs(self.products), 0.0)

    @property
    def flow_loadings(self) -> Floats:
        """The largest share of a branch's rating that the power or the current takes, at either end."""
        own, mutual = np.reshape([flow.admittances for flow in self.model.flows], (-1, 2, 2)).transpose(2, 0, 1)
        near = self.squares[branch_ends(self.model)]
        products = np.column_stack([self.products, self.products.conj()])
        currents = abs(own) ** 2 * near + abs(mutual) ** 2 * near[:, ::-1] + 2 * (own * mutual.conj() * products).real
        largest = np.sqrt(np.maximum(currents * np.maximum(near, 1.0), 0.0)).max(axis=1, initial=0.0)
        return largest / np.array([branch.rate for branch in self.model.network.branches])

    @property
    def angle_loadings(self) -> Floats:
        """The share of its window's half width that the angle takes, with the play that the defect gives it."""
        low, high = np.radians(np.clip(np.reshape(self.model.windows, (-1, 2)), -180.0, 180.0)).T
        turned = self.products * np.exp(-0.5j * (low + high))
        with np.errstate(all="ignore"):
            shares = np.arccos(np.clip(turned.real / self.sizes, -1.0, 1.0)) / ((high - low) / 2)
        return np.where(np.isfinite(shares), shares, 1.0)


def branch_prices(model: Model, evidence: Evidence) -> Floats:
    """What a defect costs on each branch: the size of the coefficient of V_f·conj(V_t) in the Lagrangian.

    That is taken at the best point, so the nodal prices at the branch's ends and the multipliers of its limits all add
    to it. Without multipliers it is the branch's admittance, as if power had the same price everywhere.
    """
    best, evaluator, ends = evidence.best, evidence.local.evaluator, branch_ends(model)
    admittances = np.array([abs(branch.yft) + abs(branch.ytf) for branch in model.network.branches])
    if best is None or not best.prices or not len(ends):
        return admittances
    polynomials, starts = evaluator.polynomials, evaluator.starts
    prices = np.array([best.prices.get(constraint.name, 0.0) for constraint in evaluator.constraints])
    weights, values = np.zeros(polynomials.coefficients.shape[0]), polynomials(evaluator.to_drops(best.x))
    weights[0], weights[starts] = 1.0, np.where(evaluator.kinds == Kind.ZERO, prices, -prices)
    norms = evaluator.kinds == Kind.NORM
    for side in (1, 2):  # a norm's limit is (r² - p² - q²)/2r ≥ 0
        limits = np.maximum(values[starts[norms]], np.finfo(float).tiny)
        weights[starts[norms] + side] = prices[norms] * values[starts[norms] + side] / limits
    factors, size = np.pad(polynomials.factors, ((0, 0), (0, 1))), len(best.x) + 1
    quadratic = (factors > 0).sum(axis=1) == 2
    terms = (weights @ polynomials.coefficients)[quadratic]
    matrix = sp.csr_array((terms, (factors[quadratic, 0], factors[quadratic, 1])), shape=(size, size))
    matrix += matrix.T
    source, target = (2 * ends + 1).T
    _, pairs, parallel = np.unique(np.sort(ends) @ [size, 1], return_inverse=True, return_counts=True)
    found = np.hypot(matrix[source, target], matrix[source + 1, target]) / parallel[pairs]
    usual = float(np.mean(found / np.maximum(admittances, np.finfo(float).tiny)))
    return np.maximum(found, LEAST_PRICE * usual * admittances) if usual > 0 else admittances


def bus_costs(moments: BranchMoments, prices: Floats) -> Floats:
    """Half of what each branch's defect costs, at each of its ends."""
    model, halves = moments.model, np.repeat(moments.defects * prices / 2, 2)
    return np.bincount(branch_ends(model).ravel(), halves, len(model.network.buses)).astype(float)
