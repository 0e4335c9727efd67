"""CVXOPT, through PICOS."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.quality import INACCURATE_TOLERANCE
from lasserre_opf.sdp.sedumi import Cone
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers.base import Answer, Dimensions
from lasserre_opf.sdp.solvers.embedded import Embedded

_LOOSER = 100.0
#: CVXOPT does not stop when rounding takes over, but drifts away. A run this long has passed its best iterate.
_PATIENCE = 60


class Cvxopt(Embedded):
    name = "cvxopt"
    modules = ("cvxopt", "picos")
    install = "run 'pip install cvxopt picos'"
    iteration_line = r" *(?P<number>\d+): +(?P<primal>\S+) +(?P<dual>\S+) "

    def memory(self, shape: Dimensions) -> float:
        """It scales every F_i as a dense matrix."""
        return 90e6 + 8 * (shape.variables * (shape.block_entries + shape.variables) + 40 * shape.block_entries)

    def solve(self, sdp: Sdp, settings: Settings, verbose: bool) -> Answer:
        cone = Cone.of(sdp.layout)
        problem = picos_problem(sdp, cone)
        # PICOS would try Cholesky and then start again with LDL, which is dense in all the cones' entries.
        # QR is more accurate. Only linearly dependent F_i need LDL, which PICOS regularises.
        method, tolerance = "qr" if len(sdp.cost) <= sdp.layout.length else "ldl", settings.tolerance
        while True:
            may_loosen = tolerance < INACCURATE_TOLERANCE
            iterations = min(_PATIENCE, settings.max_iterations) if may_loosen else settings.max_iterations
            try:
                result = _call(problem, method, tolerance, iterations, verbose)
                if result["iterations"] < iterations or iterations == settings.max_iterations:
                    break
                tolerance *= _LOOSER
            except (ArithmeticError, ValueError) as error:
                dependent = "Rank(" in str(error)
                if dependent and method == "qr":
                    method = "ldl"
                elif not dependent and may_loosen:
                    tolerance *= _LOOSER  # the exception lost the iterate: take the same path and stop sooner
                else:
                    return Answer.broken(sdp, str(error))
        # CVXOPT's own result keeps the rays. It has a ray on one side only, and None on the other.
        x = np.zeros(len(sdp.cost)) if result["x"] is None else np.array(result["x"]).ravel()
        dual = np.zeros(sdp.layout.length) if result["z"] is None else cone.pack(np.array(result["z"]).ravel())
        claim = result["status"] + ("" if tolerance == settings.tolerance else f" at tolerance {tolerance:.0e}")
        return Answer(Solution(x, dual), claim, result["iterations"])


def _call(problem: Any, method: str, tolerance: float, iterations: int, verbose: bool) -> dict[str, Any]:
    found = problem.solve(
        solver="cvxopt",
        verbosity=int(verbose),
        primals=None,  # take whatever there is, optimal or not
        duals=None,
        apply_solution=False,
        max_iterations=iterations,
        cvxopt_kktsolver=method,
        **dict.fromkeys(("rel_prim_fsb_tol", "rel_dual_fsb_tol", "abs_ipm_opt_tol", "rel_ipm_opt_tol"), tolerance),
    )
    return found.info["cvxopt_sol"]


def picos_problem(sdp: Sdp, cone: Cone) -> Any:
    """The primal, in one variable named x."""
    import cvxopt
    import picos

    x = picos.RealVariable("x", len(sdp.cost))
    full = cone.spread(sdp.matrices).tocsr()

    def slack(start: int, count: int) -> Any:
        rows = full[start : start + count]
        part = sp.coo_array(rows[:, 1:])
        linear = cvxopt.spmatrix(part.data.tolist(), part.row.tolist(), part.col.tolist(), part.shape)
        return picos.Constant("F", linear) * x - picos.Constant("F0", cvxopt.matrix(rows[:, [0]].toarray()))

    problem = picos.Problem()
    problem.set_objective("min", picos.Constant("c", cvxopt.matrix(sdp.cost.tolist())).T * x)
    if start := cone.linear:
        problem.add_constraint(slack(0, start) >= 0)
    for size in cone.sizes:
        problem.add_constraint(slack(start, size * size).reshaped((size, size)) >> 0)
        start += size * size
    return problem
