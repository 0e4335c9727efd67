"""Polynomials in the coordinates of their own variables, exactly, with one rounding at the end.

This is where the large terms of a short line cancel. A polynomial is spelt in V and conj(V), multiplied out with the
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
from lasserre_opf.moments.basis import Shape, mirrors_of
from lasserre_opf.moments.frames import Chart
from lasserre_opf.polynomials.polynomial import Monomial, Polynomial, Rational, exact
from lasserre_opf.sdp.problem import Floats

_Sum = list[tuple[int, Rational]]
"""A sum of numbered arrays with exact factors."""
_Linear = Mapping[int, complex]
"""A linear form by letter, in which letter 0 is the constant. Its coefficients are small, so doubles are exact."""


@dataclass(frozen=True)
class Lettering:
    """What a polynomial's variables are in its chart: all that the constant steps depend on.

    For each variable of the support, its node's place, and 0 or 1 for the part of a phasor, or 2 if it is real.
    `shifted` are the places of the real nodes whose centre is not zero.
    """

    shape: Shape
    roles: tuple[tuple[int, int] | None, ...]
    letters: tuple[int, ...]
    parents: tuple[int, ...]
    shifted: tuple[int, ...]

    @staticmethod
    def of(support: tuple[int, ...], chart: Chart) -> Lettering:
        atlas, roles = chart.atlas, []
        for v in support:
            node = atlas.problem.nodes[v]
            place = chart.places.get(node)
            roles.append(None if place is None else (place, v - node if node in atlas.phasors else 2))
        shifted = [p for node, p in chart.places.items() if node not in atlas.phasors and atlas.centres[node]]
        return _shared(chart.shape, tuple(roles), tuple(chart.letters.values()), chart.frame.parents, tuple(shifted))


_shared = lru_cache(maxsize=4096)(Lettering)


def expanded(forms: Iterable[_Linear]) -> dict[Monomial, complex]:
    """A product of linear forms, by word."""
    product: dict[Monomial, complex] = {(): 1}
    for form in forms:
        longer: defaultdict[Monomial, complex] = defaultdict(complex)
        for word, value in product.items():
            for letter, factor in form.items():
                longer[tuple(sorted((*word, letter), reverse=True)) if letter else word] += value * factor
        product = longer
    return product


@lru_cache(maxsize=4096)
def _steps(
    monomials: tuple[Monomial, ...], lettering: Lettering, degree: int
) -> tuple[list[tuple[Monomial, _Sum, _Sum]], list[_Sum], list[_Sum]]:
    """Each word in V and conj(V), up to conjugation, with its coefficient's real and imaginary part from the terms.

    Then, from those parts in turn, the coefficient of each real unknown; and the sums that the symmetry makes zero.
    """
    shape, letters = lettering.shape, lettering.letters
    phasors = {letters[role[0]] for role in lettering.roles if role and role[1] < 2}
    mirror = {first + k: first + 1 - k for first in phasors for k in (0, 1)}
    spelt: defaultdict[Monomial, tuple[_Sum, _Sum]] = defaultdict(lambda: ([], []))
    for term, monomial in enumerate(monomials):
        roles = [(letters[role[0]], role[1]) for i in monomial if (role := lettering.roles[i])]
        forms = (({a: 0.5, a + 1: 0.5}, {a: -0.5j, a + 1: 0.5j}, {a: 1})[part] for a, part in roles)
        for word, value in expanded(forms).items():
            conjugate = tuple(sorted((mirror.get(letter, letter) for letter in word), reverse=True))
            for sum_, part in zip(spelt[word], (value.real, value.imag), strict=True) if word <= conjugate else ():
                sum_ += [(term, exact(part * (1.0 if word == conjugate else 2.0)))] * bool(part)

    def substitute(letter: int) -> _Linear:
        second = int(letter in mirror and letter not in phasors)
        place, form = letters.index(letter - second), dict[int, complex]()
        if letter not in mirror:
            return {letter: 1, 0: 1} if place in lettering.shifted else {letter: 1}
        while place >= 0:
            own = letters[place]
            form |= {own: 1, own + 1: -1j if second else 1j} if shape.modulus else {own + second: 1}
            place = lettering.parents[place]
        return form

    table, mirrors = shape.words(degree, 0), mirrors_of(shape, degree).tolist()
    places = {tuple(filter(None, word)): place for place, word in enumerate(table.tolist())}
    words, vanishing, unknowns = [], [], [defaultdict(float) for _ in table]  # type: ignore[var-annotated]
    for word, parts in spelt.items():
        charge = sum(shape.charges[letter] for letter in word)
        if charge % shape.modulus if shape.modulus else charge:
            vanishing += parts
            continue
        re, im = 2 * len(words), 2 * len(words) + 1
        words.append((word, *parts))
        for own, value in expanded(map(substitute, word)).items():
            place = places[own]
            low, high, side = min(place, mirrors[place]), max(place, mirrors[place]), np.sign(mirrors[place] - place)
            unknowns[low][re] += value.real
            unknowns[low][im] -= value.imag
            unknowns[high][re] -= side * value.imag
            unknowns[high][im] -= side * value.real
    return words, [[(k, exact(float(f))) for k, f in sum_.items() if f] for sum_ in unknowns], vanishing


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
    pieces: Sequence[Polynomial], charts: Sequence[Chart], lettering: Lettering, degree: int, centre_parts: Any
) -> Floats:
    """A row for each of some polynomials of one kind, on the real unknowns of `lettering.shape.words(degree, 0)`.

    `centre_parts` has the real and the imaginary parts of the centres as exact numbers.
    """
    words, unknowns, vanishing = _steps(pieces[0].monomials, lettering, degree)
    terms = np.array([piece.coefficients for piece in pieces], dtype=object).T
    for sum_ in filter(None, vanishing):
        if _add((terms[k], factor) for k, factor in sum_).any():
            raise InputError(f"{charts[0].atlas.plan.symmetry} symmetry does not hold; choose another symmetry")
    nodes, steps = np.array([chart.frame.nodes for chart in charts]), np.array([chart.frame.steps for chart in charts])
    scales, factors = np.ones((len(pieces), len(lettering.shape.weights))), {}
    for place, letter in enumerate(lettering.letters):
        own = nodes[:, place]
        scales[:, letter : letter + 2] = steps[:, place, None]
        if own[0] in charts[0].atlas.phasors:
            factors[letter], factors[letter + 1] = (
                (centre_parts[0][own], centre_parts[1][own]),
                (centre_parts[0][own], -centre_parts[1][own]),
            )
        elif place in lettering.shifted:  # x = centre·(1 + (step/centre)·t)
            factors[letter] = (centre_parts[0][own], None)
            scales[:, letter] /= charts[0].atlas.coordinates.centres[own].real

    @cache
    def centres(word: Monomial) -> tuple[Any, Any]:
        return factors[word[0]] if len(word) == 1 else _times(centres(word[:-1]), factors[word[-1]])

    parts: list[Any] = []
    for word, *sums in words:
        re, im = (_add((terms[k], factor) for k, factor in sum_) for sum_ in sums)
        scaled = tuple(letter for letter in word if letter in factors)
        parts += _times((re, im), centres(scaled)) if scaled else (re, im)
    result = np.zeros((len(pieces), len(unknowns)))
    for column, sum_ in enumerate(unknowns):
        if (total := _add((parts[k], factor) for k, factor in sum_)) is not None:
            result[:, column] = total
    return result * scales[:, lettering.shape.words(degree, 0)].prod(axis=2)
