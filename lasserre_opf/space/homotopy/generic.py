"""The solutions at one random complex right-hand side, found by one method and checked by another."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.space.homotopy._kernel import FAILED, REGULAR
from lasserre_opf.space.homotopy.paths import move, union
from lasserre_opf.space.homotopy.start import estimate_paths, factors_of, solve_from_scratch
from lasserre_opf.space.homotopy.system import Complexes, Equations, QuadraticSystem, random_complex, rewrite

MAX_SIZE = 64  # equations; even a radial network of 33 buses can have 2^32 solutions
SECONDS_PER_ENTRY = 7e-6  # measured time of one path, per entry of the Jacobian
START_SYSTEMS = 3  # tried until one leaves no path unresolved
CLOSED_LOOPS = 8  # monodromy loops that must permute the solutions and show no new one
MAX_LOOPS = 60


@dataclass(frozen=True)
class Generic:
    """`points` solve the equations at `parameters`. `paths` were tracked to find them, of which `unresolved` failed.

    `confirmed` says that monodromy loops permuted them and found no other.
    """

    equations: Equations
    parameters: Complexes
    points: Complexes
    paths: int
    unresolved: int
    confirmed: bool


def solve_generic(system: QuadraticSystem, rng: np.random.Generator, time_limit: float) -> Generic:
    equations = _affordable(system, rng, time_limit)
    _require_independent(equations, rng)
    parameters = random_complex(rng, system.size)
    points = np.empty((0, system.size), complex)
    for _ in range(START_SYSTEMS):
        ends = solve_from_scratch(equations, parameters, rng)
        points = union(points, ends.having(REGULAR))
        points, confirmed = _close_under_monodromy(equations, parameters, points, rng)
        if not ends.count(FAILED):
            break
    return Generic(equations, parameters, points, len(ends.fates), ends.count(FAILED), confirmed)


def _close_under_monodromy(
    equations: Equations, parameters: Complexes, points: Complexes, rng: np.random.Generator
) -> tuple[Complexes, bool]:
    """Carry the solutions round random loops, and add any new ones that come back.

    The graph of f is irreducible, so loops in p lead from any solution to any other: only the full set is closed.
    """
    size, closed = equations.size, 0
    for _ in range(MAX_LOOPS):
        radius = 10 ** rng.uniform(0, 1)
        turn, out, back = (radius * random_complex(rng, size) for _ in range(3))
        there = move(equations.terms, points, parameters, turn, out).having(REGULAR)
        home = move(equations.terms, there, turn, parameters, back).having(REGULAR)
        known, points = len(points), union(points, home)
        closed = 0 if len(points) > known else closed + (len(home) == known > 0)
        if closed == CLOSED_LOOPS:
            return points, True
    return points, False


def _affordable(system: QuadraticSystem, rng: np.random.Generator, time_limit: float) -> Equations:
    size = system.size
    if size > MAX_SIZE:
        raise TooLargeError(
            f"all solutions of {size} quadratic equations take up to 10^{size * math.log10(2):.0f} paths, "
            f"years of computing; at most {MAX_SIZE} equations are accepted, and about 25 are practical"
        )
    equations = rewrite(system)
    paths = estimate_paths(factors_of(equations), rng)
    seconds = paths * SECONDS_PER_ENTRY * size**2
    if seconds > time_limit:
        raise TooLargeError(
            f"all solutions of these {size} equations take about {paths:.2g} paths and {seconds / 3600:.2g} hours "
            f"on one core; the time limit is {time_limit:g} s: raise it, or use a smaller network"
        )
    return equations


def _require_independent(equations: Equations, rng: np.random.Generator) -> None:
    """If the Jacobian is singular at a random point, it is so everywhere."""
    size, terms = equations.size, equations.terms
    z = np.append(random_complex(rng, size), 1)
    row, a, b = terms.index.T
    jacobian = np.zeros((size, size + 1), complex)
    np.add.at(jacobian, (row, a), terms.value * z[b])
    np.add.at(jacobian, (row, b), terms.value * z[a])
    if np.linalg.matrix_rank(jacobian[:, :-1]) < size:
        raise InputError(
            "the equations depend on each other, so no solution is isolated; "
            "in a power flow, each island needs a slack bus with a fixed angle"
        )
