"""Local optimisation with Ipopt, through CasADi. Its points count only once they have been checked."""

from __future__ import annotations

import contextlib
import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from lasserre_opf.moments.evaluation import Evaluator
from lasserre_opf.moments.problem import Kind, Problem
from lasserre_opf.sdp.problem import Floats

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 0.0,
    "max_iter": 400,
}
_POLISHING = {"mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5}
"""A small barrier keeps Ipopt near a start that is already good."""


@dataclass(frozen=True, eq=False)
class LocalResult:
    """`prices[name]` is the rise in cost per unit added to the left side of the equation of that name."""

    x: Floats
    converged: bool
    prices: dict[str, float]


class LocalSolver:
    def __init__(self, problem: Problem, time_limit: float | None = None) -> None:
        self.problem = problem
        self.evaluator = Evaluator(problem)
        self._time_limit = time_limit
        self._solvers: dict[bool, Any] = {}

    @cached_property
    def _program(self) -> tuple[dict[str, Any], dict[str, Floats], list[str]]:
        """CasADi's problem, its bounds, and the names of its leading rows, which are the equations."""
        import casadi

        evaluator, size = self.evaluator, len(self.problem.variables)
        x = casadi.SX.sym("x", size)
        padded, monomials = casadi.vertcat(1, x), casadi.SX.ones(len(evaluator.polynomials.factors), 1)
        for column in evaluator.polynomials.factors.T:
            monomials *= padded[column.tolist()]
        values = casadi.mtimes(casadi.DM(sp.csc_matrix(evaluator.polynomials.coefficients)), monomials)
        values = casadi.densify(values)
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        lower[list(self.problem.anchors)] = upper[list(self.problem.anchors)] = 0.0
        equations, names, inequalities = [], [], []
        for constraint, start in zip(evaluator.constraints, evaluator.starts.tolist(), strict=True):
            parts = [values[row] for row in range(start, start + len(constraint.polynomials))]
            terms = constraint.polynomials[0].terms
            if len(parts) == len(constraint.variables) == 1 == max(map(len, terms)):
                (index,) = constraint.variables
                slope = terms[(index,)]
                limit = float(-terms.get((), 0) / slope)
                if slope > 0 or constraint.kind is Kind.ZERO:
                    lower[index] = max(lower[index], limit)
                if slope < 0 or constraint.kind is Kind.ZERO:
                    upper[index] = min(upper[index], limit)
            elif constraint.kind is Kind.ZERO:
                equations += parts
                names += [constraint.name] * len(parts)
            elif constraint.kind is Kind.NORM:
                radius = float(terms.get((), 0))
                inequalities.append((radius**2 - parts[1] ** 2 - parts[2] ** 2) / (2 * radius or 1.0))
            else:
                inequalities.append(np.prod(parts) if len(parts) > 1 else parts[0])
        program = {"x": x, "f": values[0], "g": casadi.vertcat(casadi.SX(0, 1), *equations, *inequalities)}
        ceilings = np.concatenate([np.zeros(len(equations)), np.full(len(inequalities), np.inf)])
        bounds = {"lbx": np.minimum(lower, upper), "ubx": upper, "lbg": np.zeros(len(ceilings)), "ubg": ceilings}
        return program, bounds, names

    def _solver(self, polishing: bool) -> Any:
        import casadi

        if polishing not in self._solvers:
            ipopt = _OPTIONS | (_POLISHING if polishing else {})
            if self._time_limit:
                ipopt["max_wall_time"] = self._time_limit
            options = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
            for other in self._solvers.values():  # the derivatives take longest to build, and are the same
                for option, name in (("grad_f", "nlp_grad_f"), ("jac_g", "nlp_jac_g"), ("hess_lag", "nlp_hess_l")):
                    options[option] = other.get_function(name)
            self._solvers[polishing] = casadi.nlpsol("local", "ipopt", self._program[0], options)
        return self._solvers[polishing]

    def complete(self, start: Floats) -> Floats:
        """Move the auxiliary variables as little as will satisfy the equations."""
        auxiliary = np.flatnonzero([variable.auxiliary for variable in self.problem.variables])
        count = len(self._program[2])
        if not len(auxiliary) or not count:
            return start
        values, jacobian = self._solver(True).get_function("nlp_jac_g")(start, [])
        system = sp.csr_array(jacobian.sparse())[:count][:, auxiliary]
        point = start.copy()
        point[auxiliary] -= scipy.sparse.linalg.lsqr(system, values.full()[:count, 0], atol=1e-14, btol=1e-14)[0]
        return point

    def solve(self, start: Floats, *, polishing: bool) -> LocalResult:
        _, bounds, names = self._program
        solver = self._solver(polishing)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            result = solver(x0=start, **bounds)
        status = solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":  # how CasADi reports a Ctrl-C that it has swallowed
            raise KeyboardInterrupt
        prices = dict(zip(names, result["lam_g"].full().ravel().tolist(), strict=False))
        return LocalResult(result["x"].full().ravel(), bool(solver.stats()["success"]), prices)
