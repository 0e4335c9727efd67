"""Branch and bound on one relaxation of any polynomial problem. The open node with the least bound is split first."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto

from lasserre_opf.moments.extension import Extender
from lasserre_opf.polynomials.polynomial import Polynomial, exact
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.tree import Node, Priced, Split
from lasserre_opf.proof.verdict import RunRecord, finite, main_order
from lasserre_opf.search.boxes import Blame, End, Quantity, root_box
from lasserre_opf.search.nodes import Expansion, NodeSolver, SolvedNode
from lasserre_opf.search.search import Search
from lasserre_opf.search.split_choice import Candidate, SplitChoice

TRIES, MOST_TRIES = 3, 8
"""So many splits of one node are solved, unless one gains `GOOD_GAIN`, and the best is kept. A split that gains nothing
only doubles the work, so the second number holds until one has gained something."""
GOOD_GAIN, LEAST_GAIN = 0.1, 0.003
"""Shares of a node's gap. A split gains the geometric mean of its children's gains, which are at least the second."""
PATIENCE = 12
"""The search gives up at a node whose last so many splits each gained no more than `LEAST_GAIN`."""
GAP_WITHOUT_POINT = 0.1
"""While there is no point, gains are measured against this share of the bound."""
LOCAL_SHARE = 0.15
"""Of the time, what Ipopt may take to look for better points in the nodes."""
WORTH_TIGHTENING, THINNEST = 0.7, 1e-3
"""A price tightens an interval only to less than this share of it, and never to less than this share of the spread."""
FIRST_KEPT_LINE = 16
"""Nodes. A line of progress is kept from here on each time that their number doubles."""


class Ending(Enum):
    SETTLED = auto()
    """No node is open."""
    OUT_OF_TIME = auto()
    STUCK = auto()
    """No split raises the least bound."""


def branch(
    search: Search,
    reading: Reading,
    label: str,
    quantities: Sequence[Quantity],
    seconds: float,
    blame: Blame | None = None,
) -> Ending:
    """Split the relaxation that `reading` solves for about `seconds` at most. The evidence gets what the tree proves.

    That holds after Ctrl-C too. Only those of the `quantities` are split whose variance the relaxation knows.
    """
    relaxation, clock = reading.encoding.relaxation, search.clock
    deadline, cells = clock.elapsed + seconds, Extender(relaxation)
    usable = [quantity for quantity in quantities if cells.holds_square(quantity.polynomial)]
    if not usable or not math.isfinite(reading.certificate.bound):
        return Ending.STUCK
    with clock.timed("generation"):
        tree = _Tree(search, reading, Expansion(relaxation, usable), blame)
    try:
        return tree.grow(deadline)
    finally:
        search.evidence.weigh_tree(tree.root, reading)
        search.runs.append(tree.record(label, reading))
        tree.report(keep=True)


class _Tree:
    def __init__(self, search: Search, reading: Reading, expansion: Expansion, blame: Blame | None) -> None:
        self._search, self._quantities = search, expansion.quantities
        self._solver, self._choice = NodeSolver(search, blame), SplitChoice(expansion.quantities)
        self._began, self._local_seconds, self._next_kept = search.clock.elapsed, 0.0, FIRST_KEPT_LINE
        self._open: list[tuple[float, int, SolvedNode]] = []
        self._arrivals = itertools.count()
        first = self._solver.root(reading, root_box(expansion.relaxation.problem, self._quantities), expansion)
        self.root = first.node
        self._add(first)

    def grow(self, deadline: float) -> Ending:
        clock, step_seconds = self._search.clock, 0.0
        while self._open and not self._solver.is_closed(self._open[0][2].node):
            began = clock.elapsed
            if clock.out_of_time or began + step_seconds > deadline:
                return Ending.OUT_OF_TIME
            self.report(keep=self._search.evidence.nodes >= self._next_kept)
            solved = heapq.heappop(self._open)[2]
            if self._local_seconds <= LOCAL_SHARE * (began - self._began):
                self._look_for_point(solved)
            if not self._solver.is_closed(solved.node) and not self._split(self._tightened(solved), deadline):
                self._look_for_point(solved)  # if the relaxation is exact here, it is the best point that is wrong
                if not self._solver.is_closed(solved.node):
                    return Ending.STUCK
            step_seconds = (clock.elapsed - began) / TRIES
        return Ending.SETTLED

    def report(self, *, keep: bool) -> None:
        evidence = self._search.evidence
        if keep:
            self._next_kept = 2 * evidence.nodes
        still_open = sum(not self._solver.is_closed(solved.node) for _, _, solved in self._open)
        bound = self.root.least_bound().value if keep or not self._open else self._open[0][0]
        self._search.reporter.branching(evidence.nodes, still_open, min(bound, evidence.upper), keep=keep)

    def record(self, label: str, reading: Reading) -> RunRecord:
        """All the nodes as one run, with the sizes of the root."""
        encoding, evidence = reading.encoding, self._search.evidence
        return RunRecord(
            formulation=f"branching on {label}",
            order=main_order(encoding),
            variables=max(1, len(encoding.free)),
            largest_block=int(encoding.packing.real_sizes.max(initial=1)),
            solver="builtin",
            outcome=f"{evidence.nodes} nodes",
            iterations=self._solver.iterations,
            seconds=self._search.clock.elapsed - self._began,
            relaxation_value=None,
            lower_bound=finite(min(self.root.least_bound().value, evidence.upper)),
        )

    def _add(self, solved: SolvedNode) -> None:
        if not self._solver.is_closed(solved.node):
            heapq.heappush(self._open, (solved.node.bound.value, next(self._arrivals), solved))

    def _look_for_point(self, solved: SolvedNode) -> None:
        clock = self._search.clock
        began = clock.elapsed
        with clock.timed("local solver"):
            start = solved.expansion.point(solved.moments)
            self._search.evidence.offer(start, polishing=True, time_limit=clock.remaining)
        self._local_seconds += clock.elapsed - began

    def _tightened(self, solved: SolvedNode) -> SolvedNode:
        """Split off the sides that the node's own certificate closes. Returns what is left.

        With the price λ on a limit g ≥ 0, the cost is at least the bound plus λ·g, which closes the side g ≥ t.
        """
        lacking = self._solver.goal - solved.node.bound.value
        for number, interval in solved.box.intervals.items() if 0 < lacking < math.inf else ():
            for end in interval.ends:
                _, price = solved.prices.get(end.constraint, (0, 0.0))
                if price <= 0:
                    continue
                (low, high), spread = solved.box.interval(number).values, self._quantities[number].spread
                width = max(lacking / price / abs(float(end.slope)), THINNEST * spread)
                if width < min(WORTH_TIGHTENING * (high - low), spread):
                    solved = self._split_off(solved, number, end, width * abs(float(end.slope)))
        return solved

    def _split_off(self, solved: SolvedNode, number: int, end: End, threshold: float) -> SolvedNode:
        node, (index, price), t = solved.node, solved.prices[end.constraint], exact(threshold)
        polynomial = end.constraint.polynomials[0] - t
        closed = Node(node.bound.plus(price, threshold), node.certificate, Priced(index, t))
        rest = Node(node.bound, node.certificate)
        node.split = Split(polynomial, above=closed, below=rest)
        box = solved.box.narrowed(number, -polynomial, end.value + t / end.slope, -end.slope)
        return replace(solved, node=rest, box=box)

    def _split(self, solved: SolvedNode, deadline: float) -> bool:
        """Returns whether there was a split to make."""
        if solved.idle >= PATIENCE:
            return False
        clock, trials = self._search.clock, []
        candidates = self._choice.candidates(solved.box, *solved.expansion.statistics(solved.moments), solved.blame)
        for candidate in itertools.islice(candidates, MOST_TRIES):
            began = clock.elapsed
            polynomial, children = self._children(solved, candidate)
            gain = math.sqrt(math.prod(self._gain(solved, child) for child in children))
            self._choice.learn(candidate.quantity, gain)
            trials.append((gain, polynomial, children))
            time_for_another = not clock.out_of_time and clock.elapsed + (clock.elapsed - began) < deadline
            tried_enough = len(trials) >= TRIES and max(trial[0] for trial in trials) > 2 * LEAST_GAIN
            if gain >= GOOD_GAIN or tried_enough or not time_for_another:
                break
        if not trials:
            return False
        _, polynomial, (above, below) = max(trials, key=lambda trial: trial[0])
        solved.node.split = Split(polynomial, above.node, below.node)
        for child in (above, below):
            self._add(replace(child, idle=0 if self._gain(solved, child) > LEAST_GAIN else solved.idle + 1))
        return True

    def _children(self, solved: SolvedNode, candidate: Candidate) -> tuple[Polynomial, list[SolvedNode]]:
        number, value = candidate.quantity, exact(candidate.value)
        polynomial = self._quantities[number].polynomial - value
        above = solved.box.narrowed(number, polynomial, value, exact(1.0))
        below = solved.box.narrowed(number, -polynomial, value, exact(-1.0))
        return polynomial, self._solver.children(solved, [above, below])

    def _gain(self, parent: SolvedNode, child: SolvedNode) -> float:
        """The share of the parent's gap that the child has closed."""
        if self._solver.is_closed(child.node):
            return 1.0
        before, goal = parent.node.bound.value, self._solver.goal
        gap = goal - before if goal < math.inf else GAP_WITHOUT_POINT * (abs(before) or 1.0)
        return min(max((child.node.bound.value - before) / gap, LEAST_GAIN), 1.0)
