"""The solvers by name. Importing this package loads none of their libraries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.sdp._text import FilePath
from lasserre_opf.sdp.problem import Sdp, Solution
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers.base import Dimensions, Solver
from lasserre_opf.sdp.solvers.builtin import Builtin
from lasserre_opf.sdp.solvers.clarabel import Clarabel
from lasserre_opf.sdp.solvers.csdp import Csdp
from lasserre_opf.sdp.solvers.custom import read_config
from lasserre_opf.sdp.solvers.cvxopt import Cvxopt
from lasserre_opf.sdp.solvers.dsdp import Dsdp
from lasserre_opf.sdp.solvers.embedded import Embedded
from lasserre_opf.sdp.solvers.sdpa import Sdpa
from lasserre_opf.sdp.solvers.sdpa_python import SdpaPython

_BUILT_IN = {solver.name: solver for solver in (SdpaPython(), Sdpa(), Csdp(), Cvxopt(), Clarabel(), Dsdp(), Builtin())}


def _solvers(config: FilePath | None) -> dict[str, Solver]:
    return _BUILT_IN | {solver.name: solver for solver in read_config(config, taken=_BUILT_IN)}


def _named(name: str, config: FilePath | None) -> Solver:
    solvers = _BUILT_IN if name in _BUILT_IN else _solvers(config)
    if name not in solvers:
        raise InputError(f"unknown solver {name!r}; choose from {', '.join(solvers)}")
    return solvers[name]


def solver_names(config: FilePath | None = None) -> list[str]:
    """The built-in solvers, then those of the config file."""
    return list(_solvers(config))


def installed_solvers(config: FilePath | None = None) -> list[str]:
    return [name for name, solver in _solvers(config).items() if solver.installed()]


def find_solver(name: str, config: FilePath | None = None) -> Solver:
    """The solver of that name, which is installed."""
    solver = _named(name, config)
    if not solver.installed():
        raise InputError(f"the solver {name} is not installed: {solver.install}")
    return solver


def memory_needed(
    name: str,
    layout_sizes: Sequence[int],
    variables: int,
    schur_nonzeros: int | None = None,
    *,
    entries: int = 0,
    config: FilePath | None = None,
) -> int:
    """Rough peak bytes for a problem whose matrices have `entries` nonzeros.

    `schur_nonzeros` counts the pairs of variables that share a block; None means all pairs.
    """
    sizes = np.array(layout_sizes, dtype=np.float64)
    full = np.where(sizes < 0, -sizes, sizes**2).sum()
    cones = np.where(sizes < 0, -sizes, (sizes * (sizes + 1) / 2) ** 2).sum()
    pairs = float(variables) ** 2 if schur_nonzeros is None else float(schur_nonzeros)
    solver, shape = _named(name, config), Dimensions(float(variables), float(full), float(cones), pairs)
    return int(solver.memory(shape)) + solver.bytes_per_entry * entries


def solve_in_process(sdp: Sdp, name: str = "clarabel", settings: Settings | None = None) -> Solution:
    """The last iterate, with no file or process, for many tiny problems. It is NaN if the solver has none."""
    solver = find_solver(name)
    if not isinstance(solver, Embedded):
        others = ", ".join(other.name for other in _BUILT_IN.values() if isinstance(other, Embedded))
        raise InputError(f"{name} needs a process of its own; these run in this one: {others}")
    return solver.solve(sdp, settings or Settings(threads=1), verbose=False).solution
