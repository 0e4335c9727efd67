"""Local optimisation with Ipopt, through CasADi. Its points count only once they have been checked."""

from __future__ import annotations

import contextlib
import io
import math
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from lasserre_opf.polynomials.derivatives import Terms, constant_matrix
from lasserre_opf.polynomials.drops import DropEvaluator
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.sdp.problem import Floats

_OPTIONS = {
    "option_file_name": "",  # or Ipopt would obey an ipopt.opt in the working folder, over these options
    "linear_solver": "mumps",  # or CasADi would take it from IPOPT_DEFAULT_LINEAR_SOLVER
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,
    "max_iter": 400,
    "mumps_pivot_order": 0,  # minimum degree, which is a third quicker on power grids than the default
    "mumps_permuting_scaling": 0,
}
_POLISHING = {"mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5}
"""A small barrier keeps Ipopt near a start that is already good."""
_SEARCHING = {"mu_strategy": "adaptive"}
"""From a flat start on a large network, this takes as little as a third of the iterations."""


@dataclass(frozen=True, eq=False)
class LocalResult:
    """`z` is in the evaluator's drops. `prices` has each constraint's multiplier by name.

    That is the rise in cost per unit added to an equation's left side, and the fall per unit of room for a limit.
    """

    z: Floats
    converged: bool
    prices: dict[str, float]


class LocalSolver:
    """Ipopt's rows are the equations and inequalities, then the norms. A limit on one variable is a bound.

    `quickest` is the fewest seconds in which it has converged.
    """

    def __init__(self, problem: Problem) -> None:
        self.evaluator = evaluator = DropEvaluator(problem)
        self._problem, self._size = evaluator.problem, len(problem.variables)
        self._lower, self._upper = np.full(self._size, -np.inf), np.full(self._size, np.inf)
        self.quickest = math.inf
        self._bounds: list[tuple[int, int, float, float]] = []
        equations, inequalities, norms = list[int](), list[int](), list[int]()
        for number, constraint in enumerate(evaluator.constraints):
            first = constraint.polynomials[0]
            if constraint.kind is Kind.NORM:
                norms.append(number)
            elif len(constraint.variables) != 1 or max(map(len, first.terms), default=0) != 1:
                (equations if constraint.kind is Kind.ZERO else inequalities).append(number)
            else:
                (index,) = constraint.variables
                slope = first.terms[(index,)]
                limit = float(-first.terms.get((), 0) / slope)
                self._bounds.append((number, index, float(slope), limit))
                if slope > 0 or constraint.kind is Kind.ZERO:
                    self._lower[index] = max(self._lower[index], limit)
                if slope < 0 or constraint.kind is Kind.ZERO:
                    self._upper[index] = min(self._upper[index], limit)
        self._lower[list(problem.anchors)] = self._upper[list(problem.anchors)] = 0.0
        self._equations, self._rows = len(equations), np.array(equations + inequalities + norms, dtype=np.int64)
        self._plain = len(self._rows) - len(norms)

    @cached_property
    def _program(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """CasADi's problem, and its derivatives. A norm is (r² - p² - q²)/2r ≥ 0."""
        import casadi

        size, plain, polynomials = self._size, self._plain, self.evaluator.polynomials
        rows, starts = np.split(self.evaluator.starts[self._rows], [plain])
        sides, radii = np.concatenate([starts + 1, starts + 2]), polynomials(np.zeros(size))[starts]
        cost, row, side = (Terms.of(polynomials, chosen) for chosen in (np.zeros(1, dtype=np.int64), rows, sides))
        halves = sp.diags_array(-1 / np.where(radii > 0, radii, 1.0), shape=(len(starts),) * 2)
        sums = constant_matrix(sp.hstack([halves, halves]))

        x, nothing = casadi.MX.sym("x", size), casadi.MX.sym("p", 0)
        weight, multipliers = casadi.MX.sym("weight"), casadi.MX.sym("multipliers", len(self._rows))
        f, parts = casadi.densify(cost.expression(x)), casadi.densify(side.expression(x))
        norms = casadi.DM(radii / 2) + casadi.mtimes(sums, parts**2) / 2
        g = casadi.densify(casadi.vertcat(row.expression(x), norms))
        slopes = side.jacobian(size).expression(x)
        jacobian = casadi.vertcat(
            row.jacobian(size).expression(x), casadi.mtimes(casadi.mtimes(sums, casadi.diag(parts)), slopes)
        )
        own, outer = casadi.vertsplit(multipliers, [0, plain, len(self._rows)])
        curvatures = casadi.densify(casadi.mtimes(sums.T, outer))
        weighted = Terms.of(polynomials, np.concatenate([[0], rows, sides])).hessian(size)
        hessian = weighted.expression(casadi.vertcat(x, weight, own, curvatures * parts))
        hessian += casadi.triu(casadi.mtimes(slopes.T, casadi.mtimes(casadi.diag(curvatures), slopes)))
        gradient = casadi.densify(cost.jacobian(size).expression(x).T)
        return {"x": x, "f": f, "g": g}, {
            "grad_f": casadi.Function("grad_f", [x, nothing], [f, gradient]),
            "jac_g": casadi.Function("jac_g", [x, nothing], [g, jacobian]),
            "hess_lag": casadi.Function("hess_lag", [x, nothing, weight, multipliers], [hessian]),
        }

    def complete(self, start: Floats) -> Floats:
        """Move the auxiliary variables as little as will satisfy the equations."""
        auxiliary = np.flatnonzero([variable.auxiliary for variable in self._problem.variables])
        if not len(auxiliary) or not self._equations:
            return start
        equations = Terms.of(self.evaluator.polynomials, self.evaluator.starts[self._rows[: self._equations]])
        system, values = equations.jacobian(self._size).at(start)[:, auxiliary], equations.at(start).toarray()[:, 0]
        point = start.copy()
        point[auxiliary] -= scipy.sparse.linalg.lsqr(system, values, atol=1e-14, btol=1e-14)[0]
        return point

    def solve(self, start: Floats, *, polishing: bool, time_limit: float | None = None) -> LocalResult:
        """`start` is in the evaluator's drops."""
        import casadi

        ipopt = _OPTIONS | (_POLISHING if polishing else _SEARCHING)
        options = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        program, derivatives = self._program
        settings: dict[str, Any] = {"ipopt": ipopt | ({"max_wall_time": time_limit} if time_limit else {})}
        solver = casadi.nlpsol("local", "ipopt", program, options | derivatives | settings)
        began = time.monotonic()
        ceilings = np.where(np.arange(len(self._rows)) < self._equations, 0.0, np.inf)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            result = solver(x0=start, lbx=np.minimum(self._lower, self._upper), ubx=self._upper, lbg=0, ubg=ceilings)
        if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":  # a Ctrl-C that CasADi has swallowed
            raise KeyboardInterrupt
        if solver.stats()["success"]:
            self.quickest = min(self.quickest, time.monotonic() - began)
        z, multipliers = result["x"].full().ravel(), result["lam_g"].full().ravel()
        return LocalResult(z, bool(solver.stats()["success"]), self._prices(z, multipliers))

    def _prices(self, z: Floats, multipliers: Floats) -> dict[str, float]:
        constraints = self.evaluator.constraints
        prices = np.zeros(len(constraints))
        prices[self._rows] = multipliers * np.where(np.arange(len(self._rows)) < self._equations, 1, -1)
        # What is left of the Lagrangian's gradient is the price of a bound. Ipopt gives none for a fixed variable.
        derivatives = self._program[1]
        jacobian = derivatives["jac_g"](z, [])[1]
        left = (derivatives["grad_f"](z, [])[1] + jacobian.T @ multipliers).full().ravel()
        for number, index, slope, limit in sorted(self._bounds, key=lambda b: constraints[b[0]].kind != Kind.ZERO):
            if constraints[number].kind is Kind.ZERO:
                prices[number], left[index] = -left[index] / slope, 0.0
            elif left[index] * slope > 0 and limit == (self._lower if slope > 0 else self._upper)[index]:
                prices[number], left[index] = left[index] / slope, 0.0
        return {c.name: price for c, price in zip(constraints, prices.tolist(), strict=True) if math.isfinite(price)}
