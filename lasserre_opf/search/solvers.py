"""Which solver to run on a relaxation, with which scaling, and whether it fits in memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lasserre_opf.errors import TooLargeError
from lasserre_opf.moments.size import Size
from lasserre_opf.sdp.conic import ConicProgram, ConicSolution
from lasserre_opf.sdp.memory import usable_memory
from lasserre_opf.sdp.problem import Layout, Sdp
from lasserre_opf.sdp.run import installed_solvers, memory_needed

SMALL = 200
"""Variables up to which every installed solver is worth a try."""
DENSE = 2500
"""Variables up to which a solver with a dense Schur complement is."""
MEMORY_SHARE = 0.85
START_SCALES = {"builtin": (100.0, 1e4, 1.0), "sdpa": (1.0, 100.0, 1e4), "sdpa-python": (1.0, 100.0, 1e4)}
"""The starting points to try in turn. The other solvers choose their own."""


class RunSetup(NamedTuple):
    """A solver, and where it starts: at the best point's moments if `warm`, and otherwise at this `scale`."""

    solver: str
    scale: float = 100.0
    warm: bool = False


def run_setups(solver: str, variables: int, has_point: bool) -> Iterator[RunSetup]:
    """In the order to try them while accuracy falls short."""
    first = "builtin" if solver == "auto" else solver
    if first == "builtin" and has_point:
        yield RunSetup(first, warm=True)
    yield from (RunSetup(first, scale) for scale in START_SCALES.get(first, (100.0,)))
    if solver == "auto":
        others = {"sdpa-python": SMALL, "csdp": DENSE, "cvxopt": SMALL, "clarabel": SMALL}
        yield from (
            RunSetup(name) for name, most in others.items() if variables <= most and name in installed_solvers()
        )


def require_memory(size: Size, solver: str | None, advice: str) -> None:
    """Refuse a relaxation that cannot be built or, if a solver is named, solved on this machine."""
    needed = size.build_memory
    if solver in ("auto", "builtin"):
        needed += size.solve_memory
    elif solver is not None:
        needed += memory_needed(solver, size.blocks, size.moments, size.schur)
    if needed > MEMORY_SHARE * usable_memory():
        raise TooLargeError(
            f"this relaxation has about {size.moments:,} moments and a matrix of order {size.largest_block:,}: it "
            f"needs about {needed / 1e9:,.0f} GB of memory, and this machine has {usable_memory() / 1e9:,.0f} GB. "
            f"Try {advice}"
        )


def constant_ray(program: ConicProgram) -> ConicSolution | None:
    """The dual ray of a scalar or an equation that has no variable and fails. No solver is needed for that."""
    scalars = sum(stack.count for stack in program.stacks if stack.size == 1)
    negative = (
        (np.diff(program.matrix.indptr) == 0) & (program.constant < 0) & (np.arange(len(program.constant)) < scalars)
    )
    unmet = np.sign(program.targets) * (np.diff(program.equations.indptr) == 0)
    return ConicSolution(0 * program.cost, negative.astype(float), unmet) if negative.any() or unmet.any() else None


def feasibility_problem(sdp: Sdp) -> Sdp:
    """Minimise t ≥ -1 with X + t·I ⪰ 0. It has an interior, and if t > 0 its dual is a ray of the original."""
    shift = sp.csc_array((sdp.layout.weights == 1).astype(float)[:, None])
    floor = sp.csc_array(([-1.0, 1.0], ([0, 0], [0, len(sdp.cost) + 1])))
    matrices = sp.vstack([sp.hstack([sdp.matrices, shift]), floor], format="csc")
    return Sdp(Layout((*sdp.layout.sizes, -1)), np.eye(1, len(sdp.cost) + 1, len(sdp.cost))[0], matrices)
