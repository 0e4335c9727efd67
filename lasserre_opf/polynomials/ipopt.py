"""Ipopt, through CasADi, on some of a problem's constraints."""

from __future__ import annotations

import contextlib
import io
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lasserre_opf.polynomials.derivatives import Terms, constant_matrix
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.sdp.problem import Floats, Ints

Options = dict[str, Any]

_OPTIONS: Options = {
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
POLISHING: Options = {"mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5}
"""A small barrier keeps Ipopt near a start that is already good."""
SEARCHING: Options = {"mu_strategy": "adaptive"}
"""From a flat start on a large network, this takes as little as a third of the iterations."""
LARGE: Options = {"mumps_scaling": 0, "mumps_mem_percent": 100, "min_refinement_steps": 0}
"""On a large problem these save a fifth of each iteration."""


@dataclass(frozen=True, eq=False)
class IpoptResult:
    """`multipliers` are by row, with Ipopt's signs. `gradient` is the Lagrangian's, without the variables' bounds."""

    z: Floats
    converged: bool
    multipliers: Floats
    gradient: Floats


@dataclass(frozen=True, eq=False)
class IpoptProgram:
    """Minimise row 0 of `polynomials`, within `lower` and `upper`.

    Ipopt's first rows keep the polynomials numbered in `plain` between 0 and their `ceilings`. The others are norms,
    (r² - p² - q²)/2r ≥ 0, for the three polynomials from each of `norms` on.
    """

    polynomials: PolynomialMap
    lower: Floats
    upper: Floats
    plain: Ints
    ceilings: Floats
    norms: Ints

    @cached_property
    def _functions(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """CasADi's problem, and its derivatives."""
        import casadi

        polynomials, size, rows, starts = self.polynomials, len(self.lower), self.plain, self.norms
        plain, count = len(rows), len(rows) + len(starts)
        sides, radii = np.concatenate([starts + 1, starts + 2]), polynomials(np.zeros(size))[starts]
        cost, row, side = (Terms.of(polynomials, chosen) for chosen in (np.zeros(1, dtype=np.int64), rows, sides))
        halves = sp.diags_array(-1 / np.where(radii > 0, radii, 1.0), shape=(len(starts),) * 2)
        sums = constant_matrix(sp.hstack([halves, halves]))

        x, nothing = casadi.MX.sym("x", size), casadi.MX.sym("p", 0)
        weight, multipliers = casadi.MX.sym("weight"), casadi.MX.sym("multipliers", count)
        f, parts = casadi.densify(cost.expression(x)), casadi.densify(side.expression(x))
        norms = casadi.DM(radii / 2) + casadi.mtimes(sums, parts**2) / 2
        g = casadi.densify(casadi.vertcat(row.expression(x), norms))
        slopes = side.jacobian(size).expression(x)
        jacobian = casadi.vertcat(
            row.jacobian(size).expression(x), casadi.mtimes(casadi.mtimes(sums, casadi.diag(parts)), slopes)
        )
        own, outer = casadi.vertsplit(multipliers, [0, plain, count])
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

    def solve(self, start: Floats, options: Options, deadline: float | None) -> IpoptResult:
        """`deadline` is by `time.monotonic`."""
        import casadi

        program, derivatives = self._functions
        ipopt: Any = _OPTIONS | options
        if deadline is not None:
            ipopt["max_wall_time"] = max(deadline - time.monotonic(), 1e-3)
        quiet: Options = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        solver = casadi.nlpsol("local", "ipopt", program, quiet | derivatives | {"ipopt": ipopt})
        ceilings = np.concatenate([self.ceilings, np.full(len(self.norms), np.inf)])
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            result = solver(x0=start, lbx=np.minimum(self.lower, self.upper), ubx=self.upper, lbg=0, ubg=ceilings)
        if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":  # a Ctrl-C that CasADi has swallowed
            raise KeyboardInterrupt
        z, multipliers = result["x"].full().ravel(), result["lam_g"].full().ravel()
        gradient = derivatives["grad_f"](z, [])[1] + derivatives["jac_g"](z, [])[1].T @ multipliers
        return IpoptResult(z, bool(solver.stats()["success"]), multipliers, gradient.full().ravel())
