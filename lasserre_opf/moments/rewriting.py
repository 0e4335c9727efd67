"""Polynomials in the coordinates of their own variables, exactly, with one rounding at the end.

This is where the large terms of a short line cancel. A polynomial is put in V and conj(V), multiplied out with the
centres to become one in W, and then W_child = W_parent + drop is substituted. The first and the last of these steps
depend only on its kind, so they are derived once, and all polynomials of a kind go through them as arrays.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.moments.basis import Basis, mirrors_of
from lasserre_opf.moments.systems import CoordinateSystem
from lasserre_opf.polynomials.polynomial import Monomial, Polynomial, Rational, exact
from lasserre_opf.sdp.problem import Floats

_Sum = list[tuple[int, Rational]]
"""A sum of numbered arrays with exact factors."""
_Linear = Mapping[int, complex]
"""A linear form by coordinate, with 0 for the constant. Its coefficients are small, so doubles are exact."""


@dataclass(frozen=True)
class Layout:
    """What a polynomial's variables are in its coordinate system: all that the constant steps depend on.

    For each variable of the support, its node's place, and 0 or 1 for the part of a phasor, or 2 if it is real.
    `shifted` are the places of the real nodes whose centre is not zero.
    """

    basis: Basis
    roles: tuple[tuple[int, int] | None, ...]
    firsts: tuple[int, ...]
    parents: tuple[int, ...]
    shifted: tuple[int, ...]

    @staticmethod
    def of(support: tuple[int, ...], system: CoordinateSystem) -> Layout:
        choice, roles = system.choice, []
        for v in support:
            node = choice.problem.nodes[v]
            place = system.places.get(node)
            roles.append(None if place is None else (place, v - node if node in choice.phasors else 2))
        shifted = [p for node, p in system.places.items() if node not in choice.phasors and choice.centres[node]]
        return _shared(system.basis, tuple(roles), tuple(system.firsts.values()), system.tree.parents, tuple(shifted))


_shared = lru_cache(maxsize=4096)(Layout)


def expanded(forms: Iterable[_Linear]) -> dict[Monomial, complex]:
    """A product of linear forms, by monomial."""
    product: dict[Monomial, complex] = {(): 1}
    for form in forms:
        longer: defaultdict[Monomial, complex] = defaultdict(complex)
        for monomial, value in product.items():
            for coordinate, factor in form.items():
                longer[tuple(sorted((*monomial, coordinate), reverse=True)) if coordinate else monomial] += (
                    value * factor
                )
        product = longer
    return product


@lru_cache(maxsize=4096)
def _steps(
    terms: tuple[Monomial, ...], layout: Layout, degree: int
) -> tuple[list[tuple[Monomial, _Sum, _Sum]], list[_Sum], list[_Sum]]:
    """Each monomial in V and conj(V), up to conjugation, with its coefficient's real and imaginary part from the terms.

    Then, from those parts in turn, the coefficient of each real unknown; and the sums that the symmetry makes zero.
    """
    basis, firsts = layout.basis, layout.firsts
    phasors = {firsts[role[0]] for role in layout.roles if role and role[1] < 2}
    mirror = {first + k: first + 1 - k for first in phasors for k in (0, 1)}
    expressed: defaultdict[Monomial, tuple[_Sum, _Sum]] = defaultdict(lambda: ([], []))
    for term, variables in enumerate(terms):
        roles = [(firsts[role[0]], role[1]) for i in variables if (role := layout.roles[i])]
        forms = (({a: 0.5, a + 1: 0.5}, {a: -0.5j, a + 1: 0.5j}, {a: 1})[part] for a, part in roles)
        for monomial, value in expanded(forms).items():
            conjugate = tuple(sorted((mirror.get(coordinate, coordinate) for coordinate in monomial), reverse=True))
            for sum_, part in (
                zip(expressed[monomial], (value.real, value.imag), strict=True) if monomial <= conjugate else ()
            ):
                sum_ += [(term, exact(part * (1.0 if monomial == conjugate else 2.0)))] * bool(part)

    def substitute(coordinate: int) -> _Linear:
        second = int(coordinate in mirror and coordinate not in phasors)
        place, form = firsts.index(coordinate - second), dict[int, complex]()
        if coordinate not in mirror:
            return {coordinate: 1, 0: 1} if place in layout.shifted else {coordinate: 1}
        while place >= 0:
            own = firsts[place]
            form |= {own: 1, own + 1: -1j if second else 1j} if basis.modulus else {own + second: 1}
            place = layout.parents[place]
        return form

    table, mirrors = basis.monomials(degree, 0), mirrors_of(basis, degree).tolist()
    places = {tuple(filter(None, monomial)): place for place, monomial in enumerate(table.tolist())}
    monomials, vanishing, unknowns = [], [], [defaultdict(float) for _ in table]  # type: ignore[var-annotated]
    for monomial, parts in expressed.items():
        symmetry_class = sum(basis.classes[coordinate] for coordinate in monomial)
        if symmetry_class % basis.modulus if basis.modulus else symmetry_class:
            vanishing += parts
            continue
        re, im = 2 * len(monomials), 2 * len(monomials) + 1
        monomials.append((monomial, *parts))
        for own, value in expanded(map(substitute, monomial)).items():
            place = places[own]
            low, high, side = min(place, mirrors[place]), max(place, mirrors[place]), np.sign(mirrors[place] - place)
            unknowns[low][re] += value.real
            unknowns[low][im] -= value.imag
            unknowns[high][re] -= side * value.imag
            unknowns[high][im] -= side * value.real
    return monomials, [[(k, exact(float(f))) for k, f in sum_.items() if f] for sum_ in unknowns], vanishing


def _add(terms: Iterable[tuple[Any, Any]]) -> Any:
    """Σ array·factor, where None stands for zero and costs nothing."""
    total = None
    for array, factor in terms:
        if array is not None and factor is not None:
            unit = 0 if isinstance(factor, np.ndarray) else (factor == 1) - (factor == -1)
            term = array if unit else array * factor
            total = (-term if unit < 0 else term) if total is None else total - term if unit < 0 else total + term
    return total


def _times(left: tuple[Any, Any], right: tuple[Any, Any]) -> tuple[Any, Any]:
    (a, b), (c, d) = left, right
    return _add([(a, c), (_add([(b, d)]), -1)]), _add([(a, d), (b, c)])


def rewrite(
    pieces: Sequence[Polynomial], systems: Sequence[CoordinateSystem], layout: Layout, degree: int, centre_parts: Any
) -> Floats:
    """A row for each of some polynomials of one kind, on the real unknowns of `layout.basis.monomials(degree, 0)`.

    `centre_parts` has the real and the imaginary parts of the centres as exact numbers.
    """
    monomials, unknowns, vanishing = _steps(pieces[0].monomials, layout, degree)
    terms = np.array([piece.coefficients for piece in pieces], dtype=object).T
    for sum_ in filter(None, vanishing):
        if _add((terms[k], factor) for k, factor in sum_).any():
            raise InputError(f"{systems[0].choice.plan.symmetry} symmetry does not hold; choose another symmetry")
    nodes, steps = (
        np.array([system.tree.nodes for system in systems]),
        np.array([system.tree.steps for system in systems]),
    )
    scales, factors = np.ones((len(pieces), len(layout.basis.weights))), {}
    for place, coordinate in enumerate(layout.firsts):
        own = nodes[:, place]
        scales[:, coordinate : coordinate + 2] = steps[:, place, None]
        if own[0] in systems[0].choice.phasors:
            factors[coordinate], factors[coordinate + 1] = (
                (centre_parts[0][own], centre_parts[1][own]),
                (centre_parts[0][own], -centre_parts[1][own]),
            )
        elif place in layout.shifted:  # x = centre·(1 + (step/centre)·t)
            factors[coordinate] = (centre_parts[0][own], None)
            scales[:, coordinate] /= systems[0].choice.coordinates.centres[own].real

    @cache
    def centres(monomial: Monomial) -> tuple[Any, Any]:
        return factors[monomial[0]] if len(monomial) == 1 else _times(centres(monomial[:-1]), factors[monomial[-1]])

    parts: list[Any] = []
    for monomial, *sums in monomials:
        re, im = (_add((terms[k], factor) for k, factor in sum_) for sum_ in sums)
        scaled = tuple(coordinate for coordinate in monomial if coordinate in factors)
        parts += _times((re, im), centres(scaled)) if scaled else (re, im)
    result = np.zeros((len(pieces), len(unknowns)))
    for column, sum_ in enumerate(unknowns):
        if (total := _add((parts[k], factor) for k, factor in sum_)) is not None:
            result[:, column] = total
    return result * scales[:, layout.basis.monomials(degree, 0)].prod(axis=2)
