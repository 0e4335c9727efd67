"""The relaxations of one order that a formulation allows, cheapest first."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from lasserre_opf.errors import InputError
from lasserre_opf.formulations.cliques import bus_variables, voltage_cliques
from lasserre_opf.formulations.minimal import minimal_subsets
from lasserre_opf.formulations.stars import star_subsets
from lasserre_opf.formulations.sums import SplitProblem
from lasserre_opf.formulations.variants import Variant, rewritten, used_variables
from lasserre_opf.model.buses import average_load
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.plan import Group, Plan, make_plan
from lasserre_opf.moments.symmetry import Symmetry, breaker
from lasserre_opf.polynomials.chordal import chordal_cliques
from lasserre_opf.polynomials.polynomial import collect
from lasserre_opf.polynomials.problem import Problem, Role
from lasserre_opf.sdp.problem import Floats

STAR_PORTS = 3
"""A star with more neighbours than this is split."""
LEAN_BUSES = 500
"""Above this many buses the first stars are lean: each limit is localized in one of them, not all that hold it."""
PUBLISHED_SUBSET_LIMIT = 12


@dataclass(frozen=True, eq=False)
class PlannedRelaxation:
    """A relaxation of `model` that is chosen but not yet built. The textbook's is `literal`."""

    model: Model
    label: str
    variant: Variant
    split: SplitProblem
    plan: Plan
    literal: bool = False

    @property
    def problem(self) -> Problem:
        return self.split.problem

    def build(self, point: Floats | None = None) -> BuiltRelaxation:
        """Centred on a feasible point of the model, if one is known."""
        x = None if point is None else self.split.extended(point)
        coordinates = (
            Coordinates.plain(self.problem) if self.literal else local_coordinates(self.model, self.problem, x)
        )
        return BuiltRelaxation(expand(self.problem, self.plan, coordinates), x, self.literal)


def local_coordinates(model: Model, problem: Problem, point: Floats | None) -> Coordinates:
    """A typical current is at least an average load's. Without a point, it also carries what units must generate."""
    forced = sum(max(generator.pmin, 0.0) for generator in model.network.generators) / len(model.network.buses)
    typical = max(average_load(model.network), forced if point is None else 0.0)
    return Coordinates.local(problem, point, typical)


def relaxations_of_order(model: Model, formulation: Formulation, order: int) -> Iterator[PlannedRelaxation]:
    """Star then dense, and phase then sign, for whichever of the two choices is `auto`."""
    if formulation.textbook:
        yield _textbook(model, formulation, order)
        return
    sparsities = [formulation.sparsity]
    if formulation.sparsity == "auto":
        sparsities = ["star", "clique", "dense"] if order > 1 else ["clique"]
    symmetries = usable_symmetries(model, formulation)
    if formulation.symmetry == "auto" and formulation.sparsity == "minimal":
        symmetries = symmetries[-1:]  # its subsets need the reference angle to agree round a loop
    seen: set[tuple[Symmetry, bool, frozenset[Group]]] = set()
    for symmetry in symmetries if order > 1 else symmetries[:1]:
        for sparsity in sparsities:
            variant, split = _split(model, formulation, sparsity if order > 1 or sparsity == "minimal" else "clique")
            groups = _groups(model, split, sparsity, order)
            lean = sparsity == "star" and order > 1 and len(model.network.buses) > LEAN_BUSES
            for share in (False, True) if lean else (sparsity != "minimal",):
                plan = make_plan(split.problem, groups, symmetry, share=share, implied=sparsity != "minimal")
                # On a small network the sparsities coincide.
                cells = frozenset((buses, c.order) for c in plan.cells if (buses := _buses(model, c.variables)))
                if (symmetry, share, cells) not in seen:
                    seen.add((symmetry, share, cells))
                    label = f"order {order}, {'lean ' * (lean and not share)}{sparsity}, {describe(symmetry)}"
                    yield PlannedRelaxation(model, label, variant, split, plan)


def describe(symmetry: Symmetry) -> str:
    return "no symmetry" if symmetry is Symmetry.NONE else f"{symmetry} symmetry"


def usable_symmetries(model: Model, formulation: Formulation) -> list[Symmetry]:
    """Weakest first."""

    def lacking(symmetry: Symmetry) -> str | None:
        own = model.added_constraints or model.own_objective is not None
        return breaker(model.problem, symmetry, model.added_constraints) if own else None

    if formulation.symmetry != "auto":
        if name := lacking(symmetry := Symmetry(formulation.symmetry)):
            raise InputError(f"{symmetry} symmetry does not hold for {name}; choose another symmetry")
        return [symmetry]
    usable = [s for s in (Symmetry.PHASE, Symmetry.SIGN) if not formulation.linear_reference and not lacking(s)]
    return usable or [Symmetry.NONE]


def variant_of(formulation: Formulation) -> Variant:
    return Variant(linear_reference=formulation.linear_reference, ball=formulation.ball)


def _split(model: Model, formulation: Formulation, sparsity: str) -> tuple[Variant, SplitProblem]:
    variant, split = variant_of(formulation), SplitProblem(model.problem)
    if sparsity == "star":
        split = star_subsets(model, dict.fromkeys(range(len(model.network.buses)), STAR_PORTS))
    elif sparsity == "minimal":
        # Le Franc et al. use voltages alone, unsplit, where that leaves a quadratic problem: their section IV-A.
        problem, buses = model.problem, [injection.bus for injection in model.injections]
        quadratic = all(problem.weight(p.terms) <= 2 for p in problem.objective) and all(
            degree <= 2 or c.role is Role.IMPLIED
            for c, degree in zip(problem.constraints, problem.degrees, strict=True)
        )
        plain, limit = quadratic and len(set(buses)) == len(buses), formulation.subset_limit
        split = minimal_subsets(model, limit if limit is not None else 0 if plain else PUBLISHED_SUBSET_LIMIT)
        variant = replace(variant, unit_degrees=True, voltages_only=plain and not limit)
    return variant, rewritten(model, split, variant)


def _textbook(model: Model, formulation: Formulation, order: int) -> PlannedRelaxation:
    # At order 1 the generators' variables stay, to carry the Schur complement of a quadratic cost.
    variant = replace(variant_of(formulation), voltages_only=order > 1)
    split = rewritten(model, SplitProblem(model.problem), variant)
    plan = make_plan(split.problem, [(used_variables(model, split.problem), order)], Symmetry.NONE, implied=order == 1)
    return PlannedRelaxation(model, f"order {order}, textbook", variant, split, plan, literal=True)


def _buses(model: Model, variables: Iterable[int]) -> frozenset[int]:
    return frozenset(v // 2 for v in variables if v < 2 * len(model.network.buses))


def _groups(model: Model, split: SplitProblem, sparsity: str, order: int) -> list[Group]:
    problem = split.problem
    if sparsity == "dense":
        return [(frozenset(range(len(problem.variables))), order)]
    if sparsity == "minimal":
        return [(subset, order) for subset in (*itertools.chain(*split.of_bus), *unattached(model, problem))]
    if order == 1:
        return with_chordal_blocks(model, [])
    if sparsity == "star":
        return with_chordal_blocks(
            model, *star_groups(model, split, dict.fromkeys(range(len(split.of_bus)), order), order)
        )
    supports = [c.variables for c in problem.constraints if c.role is not Role.IMPLIED]
    nodes = chordal_cliques(
        {problem.nodes[v] for v in range(len(problem.variables))},
        ({problem.nodes[v] for v in support} for support in (*supports, *collect(problem.objective))),
    )
    voltages = 2 * len(model.network.buses)
    return [(clique | {v + 1 for v in clique if v < voltages}, order) for clique in nodes]


def star_groups(
    model: Model, split: SplitProblem, orders: Mapping[int, int], base: int, cliques: Iterable[Group] = ()
) -> tuple[list[Group], list[frozenset[int]]]:
    """Some buses' stars at their `orders`, and further `cliques`. What no star is sure to hold has order `base`.

    Also returns the sets of buses that some cell of order 1 must hold: those of each group, and of each whole star.
    """
    problem = split.problem
    groups = [(subset, order) for bus, order in orders.items() for subset in split.of_bus[bus]]
    groups += [*cliques, *((support, base) for support in unattached(model, problem) if base > 1)]
    joined = [
        (star, order)
        for order in sorted({order for _, order in groups})
        for star in _merged(model, problem, [members for members, own in groups if own == order])
    ]
    wholes = (frozenset().union(*split.of_bus[bus]) for bus in orders)
    held = [_buses(model, members) for members in (*(members for members, _ in joined), *wholes)]
    return joined, [buses for buses in held if buses]


def _merged(model: Model, problem: Problem, stars: Iterable[frozenset[int]]) -> list[frozenset[int]]:
    """A star whose buses all belong to a larger one joins it, with its generators, unless it has currents."""
    currents = {re for re, _ in problem.phasors[len(model.network.buses) :]}
    kept: list[frozenset[int]] = []
    holding: defaultdict[int, list[int]] = defaultdict(list)
    for star in sorted(stars, key=lambda star: -len(_buses(model, star))):
        buses = _buses(model, star)
        whole = len(buses) > 1 and currents.isdisjoint(star)
        homes = (k for k in holding[min(buses)] if bus_variables(buses) <= kept[k]) if whole else ()
        if (home := next(iter(homes), None)) is None:
            for bus in buses:
                holding[bus].append(len(kept))
            kept.append(star)
        else:
            kept[home] |= star
    return kept


def unattached(model: Model, problem: Problem) -> list[frozenset[int]]:
    """The supports that no bus's subset is sure to hold: wide angle windows, and what the user added."""
    supports = [c.variables for c in problem.constraints if c.role is Role.DEFERRED or c in model.added_constraints]
    supports += [own for _, (own, _) in (problem.pieces(model.own_objective) if model.own_objective else ())]
    return [support | bus_variables(_buses(model, support)) for support in supports]


def with_chordal_blocks(model: Model, groups: list[Group], held: Iterable[frozenset[int]] = ()) -> list[Group]:
    """Add order-1 cells on the cliques of a chordal graph in which each set of buses in `held` is complete.

    Stars alone lose the sum of the angles round each loop.
    """
    cliques = voltage_cliques(model.problem, len(model.network.buses), held)
    return groups + [(bus_variables(clique), 1) for clique in cliques]


def first_relaxation(model: Model, formulation: Formulation) -> PlannedRelaxation:
    return next(relaxations_of_order(model, formulation, formulation.order or lowest_order(model)))


def lowest_order(model: Model) -> int:
    """1, unless the user's own polynomials have a higher degree in the voltages."""
    problem = model.problem
    polynomials = [p for c in model.added_constraints for p in c.polynomials] + [*filter(None, [model.own_objective])]
    monomials = (m for p in polynomials for m in p.terms if not all(problem.variables[v].auxiliary for v in m))
    return max(1, (problem.weight(monomials) + 1) // 2)
