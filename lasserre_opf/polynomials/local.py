"""Local optimisation with Ipopt, through CasADi. Its points count only once they have been checked."""

from __future__ import annotations

import contextlib
import functools
import io
import operator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from lasserre_opf.polynomials.evaluation import Evaluator
from lasserre_opf.polynomials.problem import Kind, Problem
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
_SEARCHING = {"mu_strategy": "adaptive"}
"""From a flat start on a large network, this takes as little as a third of the iterations."""


@dataclass(frozen=True, eq=False)
class LocalResult:
    """`prices` has every constraint that is not implied, by name.

    An equation's is the rise in cost per unit added to its left side, and an inequality's the fall in cost per unit
    added to its margin.
    """

    x: Floats
    converged: bool
    prices: dict[str, float]


class LocalSolver:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.evaluator = Evaluator(problem)
        self._derivatives: dict[str, Any] = {}
        self._inequalities: list[str] = []
        self._bounds: list[tuple[str, bool, int, float, float]] = []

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
                self._bounds.append((constraint.name, constraint.kind is Kind.ZERO, index, float(slope), limit))
                if slope > 0 or constraint.kind is Kind.ZERO:
                    lower[index] = max(lower[index], limit)
                if slope < 0 or constraint.kind is Kind.ZERO:
                    upper[index] = min(upper[index], limit)
            elif constraint.kind is Kind.ZERO:
                equations += parts
                names += [constraint.name] * len(parts)
            elif constraint.kind is Kind.NORM:
                radius = float(terms.get((), 0))
                self._inequalities.append(constraint.name)
                inequalities.append((radius**2 - parts[1] ** 2 - parts[2] ** 2) / (2 * radius or 1.0))
            else:
                self._inequalities.append(constraint.name)
                inequalities.append(functools.reduce(operator.mul, parts))
        program = {"x": x, "f": values[0], "g": casadi.vertcat(casadi.SX(0, 1), *equations, *inequalities)}
        ceilings = np.concatenate([np.zeros(len(equations)), np.full(len(inequalities), np.inf)])
        bounds = {"lbx": np.minimum(lower, upper), "ubx": upper, "lbg": np.zeros(len(ceilings)), "ubg": ceilings}
        return program, bounds, names

    def _solver(self, ipopt: dict[str, Any]) -> Any:
        import casadi

        options: dict[str, Any] = {
            "ipopt": _OPTIONS | ipopt,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        solver = casadi.nlpsol("local", "ipopt", self._program[0], options | self._derivatives)
        # The derivatives take longest to build, and serve every later run.
        names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
        self._derivatives = self._derivatives or {option: solver.get_function(name) for option, name in names.items()}
        return solver

    def complete(self, start: Floats) -> Floats:
        """Move the auxiliary variables as little as will satisfy the equations."""
        auxiliary = np.flatnonzero([variable.auxiliary for variable in self.problem.variables])
        count = len(self._program[2])
        if not len(auxiliary) or not count:
            return start
        if not self._derivatives:
            self._solver({})
        values, jacobian = self._derivatives["jac_g"](start, [])
        system = sp.csr_array(jacobian.sparse())[:count][:, auxiliary]
        point = start.copy()
        point[auxiliary] -= scipy.sparse.linalg.lsqr(system, values.full()[:count, 0], atol=1e-14, btol=1e-14)[0]
        return point

    def solve(self, start: Floats, *, polishing: bool, time_limit: float | None = None) -> LocalResult:
        _, bounds, names = self._program
        solver = self._solver(
            (_POLISHING if polishing else _SEARCHING) | ({"max_wall_time": time_limit} if time_limit else {})
        )
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            result = solver(x0=start, **bounds)
        status = solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":  # how CasADi reports a Ctrl-C that it has swallowed
            raise KeyboardInterrupt
        rows, columns = (result[key].full().ravel().tolist() for key in ("lam_g", "lam_x"))
        prices = dict(zip(names, rows, strict=False))
        prices |= {name: max(-row, 0.0) for name, row in zip(self._inequalities, rows[len(names) :], strict=True)}
        # A variable's multiplier goes to the equation that fixes it, or else to its tightest limit on that side.
        for name, equation, index, slope, limit in sorted(self._bounds, key=lambda bound: not bound[1]):
            active = equation or (slope * columns[index] < 0 and limit == bounds["lbx" if slope > 0 else "ubx"][index])
            prices[name] = (1 if equation else -1) * columns[index] / slope if active else 0.0
            columns[index] *= not active
        return LocalResult(result["x"].full().ravel(), bool(solver.stats()["success"]), prices)
