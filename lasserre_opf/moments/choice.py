"""The coordinate systems that are chosen for the cells and links of one plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lasserre_opf.moments.basis import Basis, Monomials
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.distances import Distances
from lasserre_opf.moments.nodes import Nodes
from lasserre_opf.moments.plan import Cover, Plan
from lasserre_opf.moments.relations import Removal, solve_relations
from lasserre_opf.moments.systems import Systems
from lasserre_opf.moments.trees import Tree, Trees
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.polynomials.ragged import Ragged, starts_of
from lasserre_opf.sdp.problem import Ints


class CoordinateChoice:
    """Chooses the trees, or takes the `stored` ones. There is one system for each distinct set of variables.

    Cell k has the system `of_cells[k]` of `systems`, and link k the system `of_links[k]`. Cells with the same basis and
    order have the same `cell_kinds`.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        coordinates: Coordinates,
        stored: Mapping[tuple[int, ...], Tree] | None = None,
    ) -> None:
        self.problem, self.plan, self.coordinates = problem, plan, coordinates
        self.nodes = Nodes(problem, plan.symmetry)
        _require_exact(coordinates, self.nodes)
        self.phasors = problem.grading.phasors
        self.anchored = frozenset(anchor - 1 for anchor in problem.anchors)
        self.cover = Cover.of((cell.variables, cell.order) for cell in plan.cells)
        self.phasor_sets = self.cover.variables.where(self.nodes.is_phasor[self.cover.variables.items])

        self._numbers: dict[tuple[int, ...], int] = {}
        self._relations: dict[int, list[int]] = {}
        self.of_cells = np.array([self._number(cell.variables, cell.relations) for cell in plan.cells], dtype=np.int64)
        of_links = [self._number(link.variables, plan.cells[link.first].relations) for link in plan.links]
        self.of_links = np.array(of_links, dtype=np.int64)
        self.systems = self._systems(stored or {})
        orders = self.cover.orders
        self.cell_kinds = self.systems.basis_numbers[self.of_cells] * (orders.max(initial=0) + 1) + orders

    def _number(self, variables: tuple[int, ...], relations: tuple[int, ...]) -> int:
        """A new system gets those of the relations that lie in its variables."""
        if variables not in self._numbers:
            if held := [k for k in relations if self.problem.constraints[k].variables.issubset(variables)]:
                self._relations[len(self._numbers)] = held
            self._numbers[variables] = len(self._numbers)
        return self._numbers[variables]

    def _systems(self, stored: Mapping[tuple[int, ...], Tree]) -> Systems:
        distances = Distances.within(self.phasor_sets, self.coordinates.lengths)
        trees = Trees.spanning(Ragged.of(list(self._numbers)), self.nodes, self.coordinates.steps, distances)
        to_solve: dict[int, list[tuple[int, int | None]]]
        to_solve = {number: [(k, None) for k in relations] for number, relations in self._relations.items()}
        if stored:
            trees = Trees.of([stored.get(variables) or trees[number] for variables, number in self._numbers.items()])
            to_solve |= {
                k: list(stored[variables].solved) for variables, k in self._numbers.items() if variables in stored
            }
        removals: dict[int, Removal] = {}
        for number, relations in to_solve.items():
            if relations:
                removals[number] = solve_relations(self.problem, self.coordinates.centres, trees[number], relations)
        return Systems(self.nodes, trees, removals)

    @cached_property
    def offsets(self) -> Ints:
        """Cell k has the columns `offsets[k]` + 1, 2, … for its monomials after the first, which is column 0."""
        _, examples, kinds = np.unique(self.cell_kinds, return_index=True, return_inverse=True)
        tables = [self.systems.basis(self.of_cells[k]).monomials(2 * self.plan.cells[k].order, 0) for k in examples]
        return starts_of(np.array([len(table) - 1 for table in tables], dtype=np.int64)[kinds])

    @cached_property
    def centres(self) -> list[complex]:
        return self.coordinates.centres.tolist()

    @cached_property
    def reduced(self) -> dict[tuple[int, ...], CoordinateSystem]:
        """Each system by itself, by its variables, as files and reports need them."""
        systems, result = self.systems, {}
        slots, firsts, starts = systems.slots.tuples(), systems.firsts.tolist(), systems.trees.nodes.starts.tolist()
        for variables, number in self._numbers.items():
            tree = systems.trees[number]
            if number in systems.removals:
                tree = replace(tree, solved=systems.removals[number].solved)
            own = {slot - starts[number]: firsts[slot] for slot in slots[number]}
            result[variables] = CoordinateSystem(tree, own, systems.basis(number), self)
        return result


def _require_exact(coordinates: Coordinates, nodes: Nodes) -> None:
    """All that a certificate needs of the coordinates. Beyond this they affect only accuracy."""
    centres = coordinates.centres
    powers_of_two = (np.frexp(coordinates.steps)[0] == 0.5).all()
    real_where_needed = not centres[~nodes.is_phasor | nodes.lacks_imaginary_part].imag.any()
    if not (powers_of_two and real_where_needed and np.isfinite(centres).all() and centres[nodes.is_phasor].all()):
        raise ValueError("the coordinates are not an exact change of variables")


@dataclass(frozen=True, eq=False)
class CoordinateSystem:
    """`firsts[place]` is the first coordinate of each place of the tree that remains. A phasor has the next one too."""

    tree: Tree
    firsts: dict[int, int]
    basis: Basis
    choice: CoordinateChoice

    @property
    def plain_coordinates(self) -> Monomials:
        """If the tree has no drops, the plain coordinate that each of ours is."""
        plain = [0]
        for place in self.firsts:
            node = self.tree.nodes[place]
            plain += [node + 1, node + 2] if node in self.choice.phasors else [node + 1]
        return np.array(plain, dtype=np.int32)
