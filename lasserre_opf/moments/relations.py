"""Linear equations among a cell's phasors, such as that no current enters an empty bus, solved for its coordinates.

Each removes one complex unknown, which makes the cell smaller. The arithmetic is exact, with one rounding at the end.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from lasserre_opf.moments.basis import Complexes
from lasserre_opf.moments.trees import ROOT, Tree
from lasserre_opf.polynomials.polynomial import Rational, exact
from lasserre_opf.polynomials.problem import Problem

WEAKEST_PIVOT = 1e-3
"""A relation is left unused if it holds no drop or sum with this share of its largest coefficient."""
SUM_PREFERENCE = 8.0
"""A relation is solved for a sum of currents unless a drop has a coefficient this many times larger."""

_Exact = tuple[Rational, Rational]
"""A complex number as its real and imaginary part."""
_Row = dict[int, _Exact]
"""A linear form in a tree's unknowns, by place."""
_ZERO = (exact(0), exact(0))


class Removal(NamedTuple):
    """`solved` is as a `Tree` has it. `forms[place]` gives a removed unknown in those that remain, by their places."""

    solved: tuple[tuple[int, int], ...]
    forms: dict[int, dict[int, complex]]


def solve_relations(
    problem: Problem, centres: Complexes, tree: Tree, relations: Sequence[tuple[int, int | None]]
) -> Removal:
    """Gauss and Jordan's elimination. Each relation comes with the place to solve it for, or None to choose one."""
    removed: dict[int, _Row] = {}
    solved = []
    for relation, given in relations:
        row = _in_unknowns(problem, centres, tree, relation)
        largest = max(map(_size, row.values()))
        for place, form in removed.items():
            _substitute(row, place, form)
        pivot = _pivot(problem, tree, row, largest) if given is None else given
        if pivot is None:
            continue
        re, im = row.pop(pivot)
        square = re * re + im * im
        factor = (-re / square, im / square)
        form = {place: _times(value, factor) for place, value in row.items() if any(value)}
        for earlier in removed.values():
            _substitute(earlier, pivot, form)
        removed[pivot] = form
        solved.append((relation, pivot))
    forms = {place: {other: _rounded(value) for other, value in form.items()} for place, form in removed.items()}
    return Removal(tuple(solved), forms)


def _in_unknowns(problem: Problem, centres: Complexes, tree: Tree, relation: int) -> _Row:
    """Σ a·V = 0, whose real part is Σ Re(a)·Vd - Im(a)·Vq, with V = centre·Σ step·z along the path to the root."""
    terms, row = problem.constraints[relation].polynomials[0].terms, _Row()
    for node in {problem.nodes[v] for (v,) in terms}:
        centre = complex(centres[node])
        re, im = _times((terms.get((node,), 0), -terms.get((node + 1,), 0)), (exact(centre.real), exact(centre.imag)))
        place = tree.nodes.index(node)
        while place != ROOT:
            step, before = exact(tree.steps[place]), row.get(place, _ZERO)
            row[place] = (before[0] + step * re, before[1] + step * im)
            place = tree.parents[place]
    return row


def _pivot(problem: Problem, tree: Tree, row: _Row, largest: float) -> int | None:
    candidates = []
    for place, value in row.items():
        is_sum = problem.variables[tree.nodes[place]].auxiliary
        if (is_sum or tree.parents[place] != ROOT) and (size := _size(value)) > WEAKEST_PIVOT * largest:
            candidates.append((size * SUM_PREFERENCE if is_sum else size, place))
    return max(candidates)[1] if candidates else None


def _substitute(row: _Row, place: int, form: _Row) -> None:
    factor = row.pop(place, _ZERO)
    if any(factor):
        for other, value in form.items():
            before, term = row.get(other, _ZERO), _times(factor, value)
            row[other] = (before[0] + term[0], before[1] + term[1])


def _times(left: _Exact, right: _Exact) -> _Exact:
    (a, b), (c, d) = left, right
    return a * c - b * d, a * d + b * c


def _rounded(value: _Exact) -> complex:
    return complex(float(value[0]), float(value[1]))


def _size(value: _Exact) -> float:
    return abs(_rounded(value))
