"""Polynomials in the coordinates of their own variables, exactly, with one rounding at the end.

This is where the large terms of a short line cancel. A polynomial is put in V and conj(V), multiplied out with the
centres to become one in W, and then W_child = W_parent + drop is substituted. The first and the last of these steps
depend only on its kind, so they are derived once, and all polynomials of a kind go through them as arrays.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.errors import InputError
from lasserre_opf.moments.basis import Basis, Complexes, mirrors_of
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.evaluation import distinct_rows
from lasserre_opf.polynomials.polynomial import Monomial, Polynomial, Rational, exact
from lasserre_opf.polynomials.template import fill_in
from lasserre_opf.sdp.problem import Floats, Ints

REAL = 2
_Sum = list[tuple[int, Rational]]
"""A sum of numbered arrays with exact factors."""
_Linear = Mapping[int, complex]
"""A linear form by coordinate, with 0 for the constant. Its coefficients are small, so doubles are exact."""


@dataclass(frozen=True)
class Layout:
    """What a polynomial's variables are in its coordinate system: all that the constant steps depend on.

    For each variable of the support, its node's place, and 0 or 1 for the part of a phasor, or `REAL`.
    `shifted` are the places of the real nodes whose centre is not zero.
    """

    basis: Basis
    roles: tuple[tuple[int, int] | None, ...]
    firsts: tuple[int, ...]
    parents: tuple[int, ...]
    shifted: tuple[int, ...]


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


class _Recipe(NamedTuple):
    """The two steps that depend only on a polynomial's kind. They give `denominator` times it, which spares fractions.

    `monomials` are those in V and conj(V), up to conjugation, each with the sums of the polynomial's terms that are the
    real and the imaginary part of its coefficient. `unknowns` are, as sums of those parts in turn, the coefficients of
    the real unknowns. `vanishing` are the sums of terms that the symmetry makes zero.
    """

    monomials: list[tuple[Monomial, _Sum, _Sum]]
    unknowns: list[_Sum]
    vanishing: list[_Sum]
    denominator: int


def _conjugates(layout: Layout) -> dict[int, int]:
    """The other coordinate of each phasor's two."""
    firsts = {layout.firsts[role[0]] for role in layout.roles if role and role[1] != REAL}
    return {first + k: first + 1 - k for first in firsts for k in (0, 1)}


def _in_phasors(terms: tuple[Monomial, ...], layout: Layout) -> dict[Monomial, list[tuple[int, complex]]]:
    """With Re V = (V + conj(V))/2 and Im V = (V - conj(V))/2j: by monomial, the terms that it has and their factors.

    The polynomial is real, so of two conjugate monomials only the first is kept, and counts twice.
    """
    conjugates, result = _conjugates(layout), defaultdict(list)
    for term, variables in enumerate(terms):
        roles = [(layout.firsts[role[0]], role[1]) for i in variables if (role := layout.roles[i])]
        forms = (({a: 0.5, a + 1: 0.5}, {a: -0.5j, a + 1: 0.5j}, {a: 1})[part] for a, part in roles)
        for monomial, value in expanded(forms).items():
            conjugate = tuple(sorted((conjugates.get(k, k) for k in monomial), reverse=True))
            if value and monomial <= conjugate:
                result[monomial].append((term, complex(value if monomial == conjugate else 2 * value)))
    return result


def _in_drops(coordinate: int, layout: Layout) -> _Linear:
    """W as the sum of the drops up to its root, and a real variable as 1 + t if it has a centre. Steps come later."""
    conjugates = _conjugates(layout)
    if coordinate not in conjugates:
        return {coordinate: 1, 0: 1} if layout.firsts.index(coordinate) in layout.shifted else {coordinate: 1}
    is_conjugate = conjugates[coordinate] < coordinate
    place, form = layout.firsts.index(min(coordinate, conjugates[coordinate])), dict[int, complex]()
    while place >= 0:
        first = layout.firsts[place]
        if layout.basis.modulus:
            form |= {first: 1, first + 1: -1j if is_conjugate else 1j}
        else:
            form[first + 1 if is_conjugate else first] = 1
        place = layout.parents[place]
    return form


@lru_cache(maxsize=4096)
def _recipe(terms: tuple[Monomial, ...], layout: Layout, degree: int) -> _Recipe:
    basis, in_phasors = layout.basis, _in_phasors(terms, layout)
    factors = [part for uses in in_phasors.values() for _, value in uses for part in (value.real, value.imag)]
    denominator = max((factor.as_integer_ratio()[1] for factor in factors), default=1)

    table, mirrors = basis.monomials(degree, 0), mirrors_of(basis, degree).tolist()
    places = {tuple(filter(None, monomial)): place for place, monomial in enumerate(table.tolist())}
    monomials, vanishing = list[tuple[Monomial, _Sum, _Sum]](), list[_Sum]()
    unknowns = [defaultdict[int, float](float) for _ in table]
    for monomial, uses in in_phasors.items():
        real = [(term, exact(denominator * value.real)) for term, value in uses if value.real]
        imaginary = [(term, exact(denominator * value.imag)) for term, value in uses if value.imag]
        symmetry_class = sum(basis.classes[coordinate] for coordinate in monomial)
        if symmetry_class % basis.modulus if basis.modulus else symmetry_class:
            vanishing += [real, imaginary]
            continue
        re, im = 2 * len(monomials), 2 * len(monomials) + 1
        monomials.append((monomial, real, imaginary))
        for own, value in expanded(_in_drops(coordinate, layout) for coordinate in monomial).items():
            # Re((re + j·im)·value·L(own)), where L(own) = unknown[low] + j·side·unknown[high].
            place = places[own]
            low, high, side = min(place, mirrors[place]), max(place, mirrors[place]), np.sign(mirrors[place] - place)
            unknowns[low][re] += value.real
            unknowns[low][im] -= value.imag
            unknowns[high][re] -= side * value.imag
            unknowns[high][im] -= side * value.real
    sums = [[(k, exact(float(factor))) for k, factor in sum_.items() if factor] for sum_ in unknowns]
    return _Recipe(monomials, sums, vanishing, denominator)


def _add(terms: Iterable[tuple[Any, Any]]) -> Any:
    """Σ array·factor, where None stands for zero. Exact arithmetic is slow, so a factor of ±1 is not multiplied."""
    total = None
    for array, factor in terms:
        if array is None or factor is None:
            continue
        if isinstance(factor, np.ndarray) or abs(factor) != 1:
            total = array * factor if total is None else total + array * factor
        elif factor == 1:
            total = array if total is None else total + array
        else:
            total = -array if total is None else total - array
    return total


def _times(left: tuple[Any, ...], right: tuple[Any, ...]) -> tuple[Any, Any]:
    """The product of complex numbers, each given as its two parts."""
    (a, b), (c, d) = left, right
    return _add([(a, c), (_add([(b, d)]), -1)]), _add([(a, d), (b, c)])


class Centres(NamedTuple):
    """By node: the centres, and for the nodes that are needed their two parts as exact numbers."""

    values: Complexes
    real: NDArray[np.object_]
    imaginary: NDArray[np.object_]

    @staticmethod
    def of(centres: Complexes, nodes: Ints) -> Centres:
        real, imaginary = np.empty((2, len(centres)), dtype=object)
        for part, values in ((real, centres.real), (imaginary, centres.imag)):
            part[nodes] = np.fromiter(map(exact, values[nodes].tolist()), object, len(nodes))
        return Centres(centres, real, imaginary)


def rewrite(
    pieces: Sequence[Polynomial], layout: Layout, degree: int, nodes: Ints, steps: Floats, centres: Centres
) -> Floats:
    """A row for each of some polynomials of one kind, on the real unknowns of `layout.basis.monomials(degree, 0)`.

    `nodes` and `steps` are those of their trees, by polynomial and place.
    """
    recipe = _recipe(pieces[0].monomials, layout, degree)
    fill_in(pieces)
    flat = itertools.chain.from_iterable([piece.coefficients for piece in pieces])
    terms = np.fromiter(flat, object).reshape(len(pieces), len(pieces[0].coefficients)).T
    for sum_ in filter(None, recipe.vanishing):
        if _add((terms[k], factor) for k, factor in sum_).any():
            symmetry = next(symmetry for symmetry in Symmetry if symmetry.modulus == layout.basis.modulus)
            raise InputError(f"{symmetry} symmetry does not hold; choose another symmetry")

    # Many polynomials are in the same nodes, so the products of centres are formed for the distinct ones.
    distinct, rows = distinct_rows(nodes)
    phasors = {role[0] for role in layout.roles if role and role[1] != REAL}
    scales, factors = np.ones((len(pieces), len(layout.basis.weights))), dict[int, tuple[Any, Any]]()
    for place, coordinate in enumerate(layout.firsts):
        own = distinct[:, place]
        scales[:, coordinate : coordinate + 2] = steps[:, place, None]
        if place in phasors:
            re, im = centres.real[own], centres.imaginary[own]
            factors[coordinate], factors[coordinate + 1] = (re, im), (re, -im)
        elif place in layout.shifted:  # x = centre·(1 + (step/centre)·t)
            factors[coordinate] = (centres.real[own], None)
            scales[:, coordinate] /= centres.values[nodes[:, place]].real

    parts: list[Any] = []
    for monomial, *sums in recipe.monomials:
        value = tuple(_add((terms[k], factor) for k, factor in sum_) for sum_ in sums)
        if scaled := [factors[coordinate] for coordinate in monomial if coordinate in factors]:
            re, im = functools.reduce(_times, scaled)
            is_real = im is None or not im.any()
            value = _times(value, (re[rows], None if is_real else im[rows]))
        parts += value
    result = np.zeros((len(pieces), len(recipe.unknowns)))
    for column, sum_ in enumerate(recipe.unknowns):
        if (total := _add((parts[k], factor) for k, factor in sum_)) is not None:
            result[:, column] = total
    return result * scales[:, layout.basis.monomials(degree, 0)].prod(axis=2) / recipe.denominator
