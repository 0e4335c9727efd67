"""The coordinates of one set of variables: one phasor, and drops along a spanning tree of the others.

A `Tree` is plain data, which manifests and proofs store. A `CoordinateSystem` adds the linear maps to other systems
and to the variables. Steps are powers of two, so those maps are exact unless a relation has removed a coordinate, and
then each entry is rounded once.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy.polys.domains import QQ_I

from lasserre_opf.moments.basis import ABSENT, Basis, Monomials, basis_of
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.distances import Distances, Pair
from lasserre_opf.moments.plan import Plan
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.polynomial import exact
from lasserre_opf.polynomials.problem import Problem

LONGEST_STEP = 0.5
WEAKEST_PIVOT = 1e-3
"""A relation is left unused if it holds no drop or sum with this share of its largest coefficient."""
SUM_PREFERENCE = 8.0
"""A relation is solved for a sum of currents unless a drop has a coefficient this many times larger."""

Form = dict[int, tuple[complex, float]]
"""A linear form: for each of its coordinates, the coefficient and the sum of the sizes of what was added up to it."""


@dataclass(frozen=True)
class Tree:
    """`nodes` are real variables and phasors, by `Problem.nodes`, with a coordinate z each.

    A phasor has W = W_parent + step·z, where `parents` are earlier places in `nodes`, or -1 for none. Each of `solved`
    is a relation, and the place of the coordinate that it removes.
    """

    nodes: tuple[int, ...]
    parents: tuple[int, ...]
    steps: tuple[float, ...]
    solved: tuple[tuple[int, int], ...] = ()


class CoordinateChoice:
    """Chooses the trees of one plan, or takes the `stored` ones, and keeps their coordinate systems."""

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        coordinates: Coordinates,
        stored: Mapping[tuple[int, ...], Tree] | None = None,
    ) -> None:
        self.problem, self.plan, self.coordinates, self._stored = problem, plan, coordinates, stored or {}
        self.centres: list[complex] = coordinates.centres.tolist()
        self.steps: list[float] = coordinates.steps.tolist()
        self.phasors = frozenset(re for re, _ in problem.phasors)
        self.anchored = frozenset(anchor - 1 for anchor in problem.anchors)
        self.reduced: dict[tuple[int, ...], CoordinateSystem] = {}
        self.is_phasor = np.zeros(len(problem.variables), dtype=bool)
        self.is_phasor[list(self.phasors)] = True
        self.phasor_sets = [[v for v in cell.variables if v in self.phasors] for cell in plan.cells]
        paths = Distances.within(self.phasor_sets, coordinates.lengths)
        pairs = zip(*(part.tolist() for part in np.divmod(paths.keys, 2**32)), strict=True)
        self._distances = dict(zip(pairs, paths.lengths.tolist(), strict=True))

    def own(self, variables: frozenset[int]) -> CoordinateSystem:
        """The system for a polynomial in these variables, in which no coordinate is missing. No plan affects it."""
        return CoordinateSystem(self, self._tree(variables, self.coordinates.lengths), whole=True)

    def system(self, variables: tuple[int, ...], relations: Sequence[int]) -> CoordinateSystem:
        """The coordinate system of a cell or a link, without the coordinates that `relations` determine."""
        if variables not in self.reduced:
            tree = self._stored.get(variables) or self._tree(variables, self._distances)
            self.reduced[variables] = CoordinateSystem(
                self, tree, relations=None if variables in self._stored else relations
            )
        return self.reduced[variables]

    def _tree(self, variables: Sequence[int] | frozenset[int], distances: Mapping[Pair, float]) -> Tree:
        """Prim's tree of least electrical distance. An anchored phasor is a root, so its anchor is one coordinate."""
        every = sorted({self.problem.nodes[v] for v in variables})
        if not distances:
            return Tree(tuple(every), (-1,) * len(every), tuple([self.steps[node] for node in every]))
        nearest = {node: (-1.0 if node in self.anchored else math.inf, -1) for node in every if node in self.phasors}
        nodes, parents, steps = list[int](), list[int](), list[float]()
        while nearest:
            node = min(nearest, key=nearest.__getitem__)
            distance, parent = nearest.pop(node)
            steps.append(self.steps[node] if parent < 0 else min(2.0 ** round(math.log2(distance)), LONGEST_STEP))
            for other, (known, _) in nearest.items():
                if (distance := distances.get((node, other) if node < other else (other, node), known)) < known:
                    nearest[other] = (distance, len(nodes))
            nodes.append(node)
            parents.append(parent)
        reals = [node for node in every if node not in self.phasors]
        steps += [self.steps[node] for node in reals]
        return Tree((*nodes, *reals), (*parents, *[-1] * len(reals)), tuple(steps))

    def kind(self, node: int, whole: bool) -> tuple[int, ...]:
        return node_kind(
            self.problem, self.plan.symmetry, node, node in self.phasors, not whole and node in self.anchored
        )


def node_kind(problem: Problem, symmetry: Symmetry, node: int, phasor: bool, anchored: bool) -> tuple[int, ...]:
    """As `basis_of` takes it. Phase symmetry sets the anchors free."""
    weight, symmetry_class = problem.variables[node].weight, int(symmetry is not Symmetry.NONE and node in problem.odd)
    return (
        (weight, ABSENT if anchored and symmetry is not Symmetry.PHASE else weight, symmetry_class)
        if phasor
        else (weight, symmetry_class)
    )


class CoordinateSystem:
    """`firsts[place]` is the first coordinate of a coordinate that remains. A phasor has the next one too."""

    def __init__(
        self, choice: CoordinateChoice, tree: Tree, relations: Sequence[int] | None = None, whole: bool = False
    ) -> None:
        """With `relations`, it chooses the coordinates that they remove; otherwise the tree says."""
        self.choice, self.tree = choice, tree
        self.places = {node: place for place, node in enumerate(tree.nodes)}
        self.paths: list[dict[int, float]] = []
        for place, (parent, step) in enumerate(zip(tree.parents, tree.steps, strict=True)):
            self.paths.append({place: step} if parent < 0 else {**self.paths[parent], place: step})
        self._removed: dict[int, dict[int, complex]] = {}
        if relations or tree.solved:
            self._solve([(relation, None) for relation in relations] if relations else tree.solved)
        kinds, coordinate, self.firsts = [], 1, {}
        for place, node in enumerate(tree.nodes):
            if place not in self._removed:
                kinds.append(choice.kind(node, whole))
                self.firsts[place], coordinate = coordinate, coordinate + len(kinds[-1]) - 1
        self.basis: Basis = basis_of(tuple(kinds), choice.plan.symmetry.modulus)

    def _solve(self, relations: Sequence[tuple[int, int | None]]) -> None:
        """Gauss and Jordan's elimination, in exact arithmetic."""
        removed: dict[int, dict[int, Any]] = {}
        solved = []

        def without(row: dict[int, Any], place: int) -> None:
            if factor := row.pop(place, None):
                for other, value in removed[place].items():
                    row[other] = row.get(other, QQ_I.zero) + factor * value

        for relation, given in relations:
            row = self._relation(relation)
            largest = max(map(_size, row.values()))
            for place in removed:
                without(row, place)
            pivot = self._pivot(row, largest) if given is None else given
            if pivot is not None:
                divisor = -row.pop(pivot)
                removed[pivot] = {place: value / divisor for place, value in row.items() if value}
                for earlier in removed.values():
                    without(earlier, pivot)
                solved.append((relation, pivot))
        self._removed = {k: {p: complex(v.x, v.y) for p, v in row.items()} for k, row in removed.items()}
        self.tree = Tree(self.tree.nodes, self.tree.parents, self.tree.steps, tuple(solved))

    def _relation(self, index: int) -> dict[int, Any]:
        """Σ a·V = 0 in the coordinates. Its real part is Σ Re(a)·Vd - Im(a)·Vq."""
        problem, row = self.choice.problem, defaultdict(lambda: QQ_I.zero)  # type: ignore[var-annotated]
        terms = problem.constraints[index].polynomials[0].terms
        for node in {problem.nodes[v] for (v,) in terms}:
            centre = self.choice.centres[node]
            value = QQ_I(terms.get((node,), 0), -terms.get((node + 1,), 0)) * QQ_I(
                exact(centre.real), exact(centre.imag)
            )
            for place, step in self.paths[self.places[node]].items():
                row[place] += QQ_I.dtype.new(value.x * exact(step), value.y * exact(step))
        return dict(row)

    def _pivot(self, row: dict[int, Any], largest: float) -> int | None:
        variables, tree, sizes = self.choice.problem.variables, self.tree, {}
        for place, value in row.items():
            is_sum = variables[tree.nodes[place]].auxiliary
            if (is_sum or tree.parents[place] >= 0) and _size(value) > WEAKEST_PIVOT * largest:
                sizes[place] = (_size(value) * (SUM_PREFERENCE if is_sum else 1.0), place)
        return max(sizes, key=sizes.__getitem__, default=None)

    def _form(self, raw: Mapping[int, float], factor: complex) -> Form:
        """A form in all the tree's coordinates, as one in those that remain."""
        form = {p: (value * factor, abs(value * factor)) for p, value in raw.items() if p not in self._removed}
        for place in raw.keys() & self._removed.keys() if self._removed else ():
            for other, value in self._removed[place].items():
                (total, size), term = form.get(other, (0.0, 0.0)), raw[place] * factor * value
                form[other] = (total + term, size + abs(term))
        return form

    def _expressed(self, coordinate: int, node: int, form: Form) -> Iterator[tuple[int, int, complex, float]]:
        """(their coordinate, ours, coefficient, size) for a node that starts at `coordinate` in another system."""
        weights, phasor = self.basis.weights, node in self.choice.phasors
        for place, (value, size) in form.items():
            own = self.firsts[place]
            if not phasor or not self.basis.modulus:
                yield coordinate, own, value, size
                if phasor:
                    yield coordinate + 1, own + 1, value.conjugate(), size
                continue
            mixed = isinstance(value, complex)  # and then each part of it needs both of ours
            yield coordinate, own, value.real, size
            if mixed:
                yield coordinate + 1, own, value.imag, size
            if weights[own + 1] != ABSENT:
                yield coordinate + 1, own + 1, value.real, size
                if mixed:
                    yield coordinate, own + 1, -value.imag, size

    def express(self, other: CoordinateSystem) -> Iterator[tuple[int, int, complex, float]]:
        """The coordinates of a coordinate system on some of our variables, as linear forms in ours."""
        tree = other.tree
        for place, coordinate in other.firsts.items():
            node, parent = tree.nodes[place], tree.parents[place]
            raw = self.paths[self.places[node]]
            if parent >= 0:
                base = self.paths[self.places[tree.nodes[parent]]]
                raw = {p: s for p, s in raw.items() if p not in base} | {p: -s for p, s in base.items() if p not in raw}
            yield from self._expressed(coordinate, node, self._form(raw, 1 / tree.steps[place]))

    def express_variables(self, nodes: Sequence[int]) -> Iterator[tuple[int, int, complex, float]]:
        """Likewise some nodes themselves, numbered from 1 in turn. A real one is taken less its centre."""
        coordinate = 1
        for node in nodes:
            phasor = node in self.choice.phasors
            form = self._form(self.paths[self.places[node]], self.choice.centres[node] if phasor else 1.0)
            yield from self._expressed(coordinate, node, form)
            coordinate += 1 + phasor

    @property
    def plain_coordinates(self) -> Monomials:
        """In plain coordinates, the problem's coordinate for each of ours: coordinate i + 1 is variable i."""
        nodes, phasors = (self.tree.nodes[place] for place in self.firsts), self.choice.phasors
        return np.array([0, *(v + 1 for n in nodes for v in range(n, n + 1 + (n in phasors)))], dtype=np.int32)

    def values(self, x: Sequence[float]) -> list[complex]:
        """Every coordinate at a point."""
        choice, tree, values = self.choice, self.tree, [1.0 + 0j]

        def unit(node: int) -> complex:
            return complex(x[node], x[node + 1]) / choice.centres[node]

        for place in self.firsts:
            node, parent, step = tree.nodes[place], tree.parents[place], tree.steps[place]
            if node in choice.phasors:
                z = (unit(node) - (0.0 if parent < 0 else unit(tree.nodes[parent]))) / step
                values += [z.real, z.imag] if self.basis.modulus else [z, z.conjugate()]
            else:
                values.append((x[node] - choice.centres[node].real) / step)
        return values


def _size(value: Any) -> float:
    return abs(complex(value.x, value.y))
