"""The relaxations of one order that a formulation allows, cheapest first."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from lasserre_opf.formulations.cliques import bus_variables, chordal_cliques, voltage_cliques
from lasserre_opf.formulations.minimal import SplitProblem
from lasserre_opf.formulations.variants import Variant, realise, used_variables
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.encoding import Encoding, encode
from lasserre_opf.moments.plan import Group, Plan, make_plan
from lasserre_opf.moments.relaxation import expand
from lasserre_opf.moments.symmetry import Symmetry, has_symmetry
from lasserre_opf.polynomials.polynomial import collect
from lasserre_opf.polynomials.problem import Problem, Role
from lasserre_opf.sdp.problem import Sdp

STAR_BUSES = 4
"""A star with more buses than this is split."""
LEAN_BUSES = 500
"""Above this many buses the first stars are lean: each limit is localized in one of them, not all that hold it."""
PUBLISHED_SUBSET_LIMIT = 12


@dataclass(frozen=True, eq=False)
class PlannedRelaxation:
    """A relaxation that is chosen but not yet built. `reduced` is false for the textbook's."""

    model: Model
    label: str
    variant: Variant
    problem: Problem
    plan: Plan
    reduced: bool = True

    def build(self) -> tuple[Encoding, Sdp]:
        return encode(expand(self.problem, self.plan), eliminated=self.reduced, faces=self.reduced)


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
            variant = variant_for(model, formulation, sparsity if order > 1 or sparsity == "minimal" else "clique")
            subsets = realise(model, variant)
            groups = _groups(model, subsets, sparsity, order)
            lean = sparsity == "star" and order > 1 and len(model.network.buses) > LEAN_BUSES
            for share in (False, True) if lean else (sparsity != "minimal",):
                plan = make_plan(subsets.problem, groups, symmetry, share=share, implied=sparsity != "minimal")
                # On a small network the sparsities coincide.
                cliques = frozenset((buses, c.order) for c in plan.cliques if (buses := _buses(model, c.variables)))
                if (symmetry, share, cliques) not in seen:
                    seen.add((symmetry, share, cliques))
                    label = f"order {order}, {'lean ' * (lean and not share)}{sparsity}, {describe(symmetry)}"
                    yield PlannedRelaxation(model, label, variant, subsets.problem, plan)


def describe(symmetry: Symmetry) -> str:
    return "no symmetry" if symmetry is Symmetry.NONE else f"{symmetry} symmetry"


def usable_symmetries(model: Model, formulation: Formulation) -> list[Symmetry]:
    """Weakest first."""
    if formulation.symmetry != "auto":
        return [Symmetry(formulation.symmetry)]
    if formulation.linear_reference:
        return [Symmetry.NONE]
    if not model.added_constraints and model.own_objective is None:
        return [Symmetry.PHASE, Symmetry.SIGN]
    return [s for s in (Symmetry.PHASE, Symmetry.SIGN) if has_symmetry(model.problem, s)] or [Symmetry.NONE]


def variant_for(model: Model, formulation: Formulation, sparsity: str) -> Variant:
    variant = Variant(linear_reference=formulation.linear_reference, ball=formulation.ball)
    if sparsity == "star":
        return replace(variant, split="star", limit=STAR_BUSES)
    if sparsity != "minimal":
        return variant
    # Le Franc et al. use voltages alone, unsplit, where that leaves a quadratic problem: their section IV-A.
    problem, buses = model.problem, [injection.bus for injection in model.injections]
    quadratic = all(problem.weight(p.terms) <= 2 for p in problem.objective) and all(
        degree <= 2 or c.role is Role.IMPLIED for c, degree in zip(problem.constraints, problem.degrees, strict=True)
    )
    plain = quadratic and len(set(buses)) == len(buses) and not formulation.subset_limit
    limit = formulation.subset_limit if formulation.subset_limit is not None else 0 if plain else PUBLISHED_SUBSET_LIMIT
    return replace(variant, split="minimal", limit=limit, voltages_only=plain)


def _textbook(model: Model, formulation: Formulation, order: int) -> PlannedRelaxation:
    # At order 1 the generators' variables stay, to carry the Schur complement of a quadratic cost.
    variant = Variant(voltages_only=order > 1, linear_reference=formulation.linear_reference, ball=formulation.ball)
    problem = realise(model, variant).problem
    plan = make_plan(problem, [(used_variables(model, problem), order)], Symmetry.NONE, implied=order == 1)
    return PlannedRelaxation(model, f"order {order}, textbook", variant, problem, plan, reduced=False)


def _buses(model: Model, variables: Iterable[int]) -> frozenset[int]:
    return frozenset(v // 2 for v in variables if v < 2 * len(model.network.buses))


def _groups(model: Model, subsets: SplitProblem, sparsity: str, order: int) -> list[Group]:
    problem = subsets.problem
    if sparsity == "dense":
        return [(frozenset(range(len(problem.variables))), order)]
    if sparsity == "minimal":
        return [(subset, order) for subset in (*itertools.chain(*subsets.of_bus), *unattached(model, problem))]
    if order == 1:
        return with_chordal_blocks(model, problem, [])
    if sparsity == "star":
        return star_groups(model, subsets, dict.fromkeys(range(len(subsets.of_bus)), order), order)
    supports = [c.variables for c in problem.constraints if c.role is not Role.IMPLIED]
    nodes = chordal_cliques(
        {_node(model, v) for v in range(len(problem.variables))},
        ({_node(model, v) for v in support} for support in (*supports, *collect(problem.objective))),
    )
    voltages = 2 * len(model.network.buses)
    return [(clique | {v + 1 for v in clique if v < voltages}, order) for clique in nodes]


def star_groups(
    model: Model, subsets: SplitProblem, orders: Mapping[int, int], base: int, cliques: Iterable[Group] = ()
) -> list[Group]:
    """Some buses' stars at their `orders`, and further `cliques`. What no star is sure to hold has order `base`."""
    problem = subsets.problem
    groups = [(subset, order) for bus, order in orders.items() for subset in subsets.of_bus[bus]]
    groups += [*cliques, *((support, base) for support in unattached(model, problem) if base > 1)]
    joined = [
        (star, order)
        for order in sorted({order for _, order in groups})
        for star in _merged(model, problem, [members for members, own in groups if own == order])
    ]
    return with_chordal_blocks(model, problem, joined + [(link, 1) for link in subsets.links])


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


def _node(model: Model, variable: int) -> int:
    """The two parts of a voltage always go together."""
    return variable - variable % 2 if variable < 2 * len(model.network.buses) else variable


def unattached(model: Model, problem: Problem) -> list[frozenset[int]]:
    """The supports that no bus's subset is sure to hold: wide angle windows, and what the user added."""
    supports = [c.variables for c in problem.constraints if c.role is Role.DEFERRED or c in model.added_constraints]
    supports += [frozenset(monomial) for monomial in (model.own_objective.terms if model.own_objective else ())]
    return [support | bus_variables(_buses(model, support)) for support in supports]


def with_chordal_blocks(model: Model, problem: Problem, groups: list[Group]) -> list[Group]:
    """Add order-1 blocks on the cliques of a chordal graph that holds each group whole.

    Stars alone lose the sum of the angles round each loop.
    """
    cliques = voltage_cliques(problem, len(model.network.buses), [_buses(model, members) for members, _ in groups])
    return groups + [(bus_variables(clique), 1) for clique in cliques]


def first_relaxation(model: Model, formulation: Formulation) -> PlannedRelaxation:
    return next(relaxations_of_order(model, formulation, formulation.order or lowest_order(model)))


def lowest_order(model: Model) -> int:
    """1, unless the user's own polynomials have a higher degree in the voltages."""
    problem = model.problem
    polynomials = [p for c in model.added_constraints for p in c.polynomials] + [*filter(None, [model.own_objective])]
    monomials = (m for p in polynomials for m in p.terms if not all(problem.variables[v].auxiliary for v in m))
    return max(1, (problem.weight(monomials) + 1) // 2)
