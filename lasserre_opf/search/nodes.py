"""Solve the nodes of a branching tree. A node's relaxation is the root's, with its box as further constraints."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.coordinates import Coordinates, power_of_two
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.extension import Extender
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.polynomials.problem import Constraint
from lasserre_opf.proof.extraction import extract
from lasserre_opf.proof.matrices import MomentMatrices
from lasserre_opf.proof.rank import rank_cells
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.tree import Bound, Node, NodeCertificate
from lasserre_opf.sdp.interior.kernels import loading
from lasserre_opf.sdp.interior.workers import default_threads, started
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers.builtin import solve_conic
from lasserre_opf.search.boxes import Blame, Box, Quantity
from lasserre_opf.search.search import Search

GOAL_SHARE = 0.9
"""Of the gap that counts as closed, a node aims at this share. The rest is for what its certificate loses."""
TOLERANCE = 1e-9
"""The solver's own, for the few nodes whose goal does not stop it first."""
SIDE_BY_SIDE = 60_000
"""Nonzeros from which nodes are solved in threads. Smaller ones spend their time in Python, which is serial."""
NARROW = 1 / 16
"""A variable gets coordinates of its own box once half its interval is less than this share of its scale."""


class Expansion:
    """The root's relaxation in some coordinates, which the nodes that use these coordinates share."""

    def __init__(self, relaxation: Relaxation, quantities: Sequence[Quantity]) -> None:
        self.relaxation, self.quantities, self.extender = relaxation, quantities, Extender(relaxation)
        probes = [power for quantity in quantities for power in (quantity.polynomial, quantity.polynomial**2)]
        cells = tuple(replace(cell, constraints=(), cones=()) for cell in relaxation.plan.cells)
        bare = replace(relaxation.plan, cells=cells, scalars=(), cones=(), links=())
        trees = {cell.variables: system.tree for cell, system in zip(cells, relaxation.systems, strict=True)}
        rows = expand(relaxation.problem, bare, relaxation.choice.coordinates, probes, trees).shifts
        self._probes = rows[1 : 1 + len(probes)]

    def statistics(self, moments: Floats) -> tuple[Floats, Floats]:
        """Each quantity's mean and standard deviation, as if the moments were those of a distribution."""
        means, squares = (self._probes @ moments).reshape(-1, 2).T
        return means, np.sqrt(np.maximum(squares - means**2, 0.0))

    def point(self, moments: Floats) -> Floats:
        """A start for the local solver."""
        matrices = MomentMatrices(self.relaxation, moments)
        return extract(matrices, rank_cells(matrices)).points[0]

    def centred_on(self, box: Box) -> Expansion:
        """In a box that is narrow for its coordinates, what matters would be lost in the solver's tolerance."""
        old = self.relaxation.choice.coordinates
        centres, steps = old.centres.copy(), old.steps.copy()
        for number, interval in box.intervals.items():
            (low, high), variable = interval.values, self.quantities[number].variable
            if variable is not None and interval.product and 0 < (high - low) / 2 < NARROW * steps[variable]:
                centres[variable], steps[variable] = (low + high) / 2, power_of_two(np.array(high - low))
        if np.array_equal(steps, old.steps):
            return self
        problem = self.relaxation.problem
        return Expansion(
            expand(problem, self.relaxation.plan, Coordinates(centres, steps, old.lengths)), self.quantities
        )


@dataclass(frozen=True, eq=False)
class SolvedNode:
    """What is kept of a node's solution, which is far less than its relaxation.

    `prices` are by inequality: its place in the node's problem, and the multiplier of its scalar block. They are empty
    unless the node's bound is that of its own certificate. `idle` counts the splits since the bound last rose.
    """

    node: Node
    box: Box
    expansion: Expansion
    moments: Floats
    prices: dict[Constraint, tuple[int, float]]
    blame: Floats | None
    idle: int = 0


@dataclass
class NodeSolver:
    """Always uses the built-in solver, since starting another's process would take longer than most nodes do."""

    search: Search
    blame: Blame | None
    iterations: int = 0

    @property
    def goal(self) -> float:
        """The bound that closes a node, with a little to spare. It is infinite while there is no point."""
        evidence = self.search.evidence
        return evidence.upper - GOAL_SHARE * evidence.allowance(evidence.upper) if evidence.best else math.inf

    def root(self, reading: Reading, box: Box, expansion: Expansion) -> SolvedNode:
        node = self._node(reading, box, is_ray=False)
        return SolvedNode(node, box, expansion, reading.moments, _prices(reading), self._blame(node, reading))

    def children(self, parent: SolvedNode, boxes: Sequence[Box]) -> list[SolvedNode]:
        """Each box lies within the parent's."""
        clock, expansions, relaxations, starts = self.search.clock, [], [], []
        with clock.timed("generation"):
            for box in boxes:
                expansion = parent.expansion.centred_on(box)
                added = [(expansion.quantities[own.quantity].polynomial, own.constraint) for own in box.added()]
                built = BuiltRelaxation(expansion.extender.extended(added))
                free = built.cells.encoding.free
                starts.append(parent.moments[free] if expansion is parent.expansion and len(free) else None)
                expansions.append(expansion)
                relaxations.append(built)
        readings = self._solve(relaxations, starts)
        self.search.evidence.nodes += len(boxes)
        children = []
        for box, expansion, built, start, reading in zip(boxes, expansions, relaxations, starts, readings, strict=True):
            if start is not None and self._is_inaccurate(reading) and not clock.out_of_time:
                reading = max(reading, *self._solve([built], [None]), key=lambda own: own.certificate.bound)
            children.append(self._child(parent, box, expansion, reading))
            reading.program.workspace.clear()
        return children

    def _solve(self, relaxations: Sequence[BuiltRelaxation], starts: Sequence[Floats | None]) -> list[Reading]:
        search, given_up = self.search, threading.Event()
        threads, nonzeros = search.settings.threads or default_threads(), relaxations[0].program.matrix.nnz
        at_once = min(threads, len(relaxations)) if nonzeros >= SIDE_BY_SIDE else 1
        loading.worthwhile(nonzeros)  # the solver's kernels are loaded here, and not by two threads at once

        def solve(task: tuple[BuiltRelaxation, Floats | None]) -> tuple[Reading, int]:
            (built, start), goal = task, self.goal
            encoding = built.cells.encoding
            scaled_goal = (goal - encoding.objective_offset) / encoding.objective_scale if goal < math.inf else None
            settings = Settings(
                search.clock.remaining, tolerance=TOLERANCE, threads=threads // at_once, goal=scaled_goal
            )
            end = solve_conic(built.program, settings, lambda _: "interrupted" if given_up.is_set() else None, start)
            return Reading(encoding, built.program, end.solution), end.iterations

        with search.clock.timed("solver"), started(at_once) as workers:
            try:
                results = workers.map(solve, zip(relaxations, starts, strict=True))
            finally:
                given_up.set()  # after Ctrl-C, the threads end at their next iteration
        self.iterations += sum(iterations for _, iterations in results)
        return [reading for reading, _ in results]

    def _is_inaccurate(self, reading: Reading) -> bool:
        """Whether the node stays open, and the certificate has lost much of what the solver found."""
        evidence = self.search.evidence
        with self.search.clock.timed("certificate"):
            if evidence.closes(reading.certificate.bound):
                return False
            lacking = evidence.upper - reading.value if evidence.best else 0.0
            return reading.shortfall > max(lacking / 2, evidence.allowance(reading.value)) and reading.ray.bound <= 0

    def _child(self, parent: SolvedNode, box: Box, expansion: Expansion, reading: Reading) -> SolvedNode:
        evidence = self.search.evidence
        with self.search.clock.timed("certificate"):
            converged = reading.shortfall <= evidence.allowance(reading.value)
            is_ray = not converged and not evidence.closes(reading.certificate.bound) and reading.ray.bound > 0
            node = self._node(reading, box, is_ray=is_ray)
        if node.bound.value > parent.node.bound.value:
            prices = {} if is_ray else _prices(reading)
            return SolvedNode(node, box, expansion, reading.moments, prices, self._blame(node, reading))
        inherited = replace(parent, node=Node(parent.node.bound, parent.node.certificate), box=box, prices={})
        if math.isfinite(reading.shortfall):  # otherwise the solver has failed, and its moments say nothing
            return replace(inherited, expansion=expansion, moments=reading.moments)
        return inherited

    def is_closed(self, node: Node) -> bool:
        return node.bound.value == math.inf or self.search.evidence.closes(node.bound.value)

    def _blame(self, node: Node, reading: Reading) -> Floats | None:
        return None if self.blame is None or self.is_closed(node) else self.blame(reading)

    def _node(self, reading: Reading, box: Box, *, is_ray: bool) -> Node:
        if is_ray:
            bound = Bound(math.inf, math.inf if reading.infeasible else -math.inf)
        else:
            bound = Bound(reading.certificate.bound, reading.certificate.unconditional)
        if not self.search.keeps_certificates:
            return Node(bound)
        return Node(bound, NodeCertificate(reading, is_ray, tuple(added.factors for added in box.added())))


def _prices(reading: Reading) -> dict[Constraint, tuple[int, float]]:
    relaxation, weights = reading.encoding.relaxation, reading.certificate.weights
    prices = {}
    for block in relaxation.blocks if len(weights) else ():
        if block.cell is None and block.constraint is not None and block.pattern.size == 1:
            prices[relaxation.problem.constraints[block.constraint]] = (block.constraint, -float(weights[block.start]))
    return prices
