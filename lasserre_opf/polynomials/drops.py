"""Points of a problem whose phasors are so tightly coupled that doubles cannot hold their difference.

Across a closed switch of 1e-9 p.u., the last digit of a voltage is 1e-7 p.u. of current. So one phasor of such a pair
is replaced, exactly, by its scaled drop from the other: V_second = ratio·V_first + step·u, with u in the place of
V_second.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from lasserre_opf.polynomials.evaluation import Evaluator
from lasserre_opf.polynomials.polynomial import Polynomial, Rational, collect, exact
from lasserre_opf.polynomials.problem import Coupling, Problem
from lasserre_opf.sdp.problem import Floats

TIGHT = 2e5
"""From this size of a coupling's factor on, rounding in the phasors comes near the local solver's tolerance."""


def _tree(problem: Problem) -> list[Coupling]:
    """A spanning forest of the tight couplings, parents first. An anchored phasor is a root."""
    leaving = defaultdict(list)
    for coupling in problem.couplings:
        if abs(coupling.mutual) > TIGHT:
            leaving[coupling.first].append(coupling)
    tree, reached = [], set()
    for root in sorted(leaving, key=lambda node: node + 1 not in problem.anchors):
        frontier = [] if root in reached else list(leaving[root])
        reached.add(root)
        while frontier := [coupling for coupling in frontier if coupling.second not in reached]:
            tree.append(max(frontier, key=lambda coupling: abs(coupling.mutual)))
            reached.add(tree[-1].second)
            frontier += leaving.get(tree[-1].second, [])
    return tree


class DropEvaluator(Evaluator):
    """Takes the problem's own variables. `inner` takes the drops, and so does `problem`."""

    def __init__(self, problem: Problem) -> None:
        self._drops = [
            (c.first, c.second, -c.own / c.mutual, 2.0 ** -round(math.log2(abs(c.mutual)))) for c in _tree(problem)
        ]
        self._forms: dict[int, Polynomial] = {}
        for first, second, ratio, step in self._drops:
            re, im = (self._forms.get(v, Polynomial.variable(v)) for v in (first, first + 1))
            turned = (re * ratio.real - im * ratio.imag, re * ratio.imag + im * ratio.real)
            for v, part in zip((second, second + 1), turned, strict=True):
                self._forms[v] = part + Polynomial.variable(v) * step
        if self._forms:
            constraints = [
                replace(c, polynomials=tuple(p.substitute(self._forms) for p in c.polynomials))
                for c in problem.constraints
            ]
            objective = tuple(p.substitute(self._forms) for p in problem.objective)
            problem = replace(problem, objective=objective, constraints=tuple(constraints))
        self.problem, self.inner = problem, Evaluator(problem)
        vars(self).update(vars(self.inner))

    def to_drops(self, x: Floats, *, plausible: bool = False) -> Floats:
        """With `plausible`, a drop that x gives only as noise is taken to be zero."""
        z = x.copy()
        for first, second, ratio, step in self._drops:
            drop = (complex(*x[second : second + 2]) - ratio * complex(*x[first : first + 2])) / step
            z[second : second + 2] = (0.0, 0.0) if plausible and abs(drop) > TIGHT**0.5 else (drop.real, drop.imag)
        return z

    def exactly(self, z: Floats) -> list[Rational]:
        """The problem's own variables, with no rounding."""
        x = [exact(value) for value in z.tolist()]
        known = {v: sum(c * x[m[0]] for m, c in collect([form]).items()) for v, form in self._forms.items()}
        return [known.get(v, value) for v, value in enumerate(x)]

    def from_drops(self, z: Floats) -> Floats:
        return np.array(self.exactly(z), dtype=float) if self._drops and np.isfinite(z).all() else z

    def cost(self, x: Floats) -> float:
        return self.inner.cost(self.to_drops(x))

    def slacks(self, x: Floats) -> Floats:
        return self.inner.slacks(self.to_drops(x))
