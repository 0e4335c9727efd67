"""The equations as the caller gives them, and as the tracker wants them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.errors import InputError

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

ONE = -1
"""In place of a variable's index: the factor 1, which makes a term linear or constant."""

CANCELLED = 1e-14  # a coefficient this far below its equation's largest is the rounding error of an exact zero


@dataclass(frozen=True)
class QuadraticSystem:
    """`size` real polynomials in as many variables. A term (i, a, b, c) adds c·x[a]·x[b] to f[i]; repeats add up.

    `pairs` lists the (real part, imaginary part) variables of each complex unknown. They change no result, but
    equations that are bilinear in V and conj(V) then need far fewer paths.
    """

    size: int
    terms: Sequence[tuple[int, int, int, float]]
    pairs: Sequence[tuple[int, int]] = ()

    def __post_init__(self) -> None:
        if self.size < 1:
            raise InputError("the system has no equation")
        for term in self.terms:
            row, a, b, value = term
            if not (0 <= row < self.size and ONE <= a < self.size and ONE <= b < self.size):
                raise InputError(f"term {term} lies outside a system of {self.size} equations and variables")
            if np.iscomplexobj(value) or not np.isfinite(value):
                raise InputError(f"the coefficient of term {term} is not a finite real number")
        paired = [variable for pair in self.pairs for variable in pair]
        if len(set(paired)) < len(paired) or not all(0 <= variable < self.size for variable in paired):
            raise InputError(f"pairs must name distinct variables from 0 to {self.size - 1}")

    def __call__(self, x: Reals) -> Reals:
        """f(x), along the last axis."""
        padded = np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)
        values = np.zeros_like(padded[..., :-1])
        for row, a, b, value in self.terms:
            values[..., row] += value * padded[..., a] * padded[..., b]
        return values


@dataclass(frozen=True)
class Terms:
    """Row (i, a, b) of `index` adds (`value` + t·`slope`)·z[a]·z[b] to equation i, where z[size] = 1."""

    index: NDArray[np.uint32]
    value: Complexes
    slope: Complexes

    @staticmethod
    def collect(terms: Iterable[tuple[int, int, int, complex, complex]]) -> Terms:
        """Add up the (i, a, b, value, slope) that share a monomial."""
        sums: dict[tuple[int, int, int], Complexes] = defaultdict(lambda: np.zeros(2, complex))
        for row, a, b, value, slope in terms:
            sums[row, min(a, b), max(a, b)] += (value, slope)
        keys = sorted(sums)
        values, slopes = np.array([sums[key] for key in keys], complex).reshape(-1, 2).T.copy()
        return Terms(np.array(keys, np.uint32).reshape(-1, 3), values, slopes)


@dataclass(frozen=True)
class Equations:
    """g(z) = `mix` @ p, in the variables z with x = z @ `to_real`. Each equation's largest coefficient is 1.

    A pair (re, im) becomes V = re + j·im on `side` -1 and conj(V) on `side` +1, each the other's `partner`.
    Any other variable is on `side` 0 and its own partner.
    """

    terms: Terms
    mix: Complexes
    to_real: Complexes
    side: NDArray[np.int64]
    partner: NDArray[np.int64]

    @property
    def size(self) -> int:
        return len(self.mix)

    def mirror(self, points: Complexes) -> Complexes:
        """The points with x conjugated. For real p they are solutions too."""
        return np.ascontiguousarray(points[:, self.partner].conj())


def rewrite(system: QuadraticSystem) -> Equations:
    """Change to the variables V and conj(V) and the equations S and conj(S), and scale the equations."""
    size = system.size
    change = np.eye(size + 1, dtype=complex)  # x = change @ z; the last row serves the index ONE
    side, partner = np.zeros(size, np.int64), np.arange(size)
    for pair in system.pairs:
        change[np.ix_(pair, pair)] = [[0.5, 0.5], [-0.5j, 0.5j]]
        side[list(pair)], partner[list(pair)] = (-1, 1), pair[::-1]
    given = np.zeros((size, size + 1, size + 1), complex)
    for row, a, b, value in system.terms:
        given[row, a, b] += value
    forms = change.T @ given @ change
    forms = (np.triu(forms) + np.tril(forms, -1).transpose(0, 2, 1)).reshape(size, -1)
    if not (has_variable := forms[:, :-1].any(axis=1)).all():
        raise InputError(f"equation {np.argmin(has_variable)} has no variable, so no solution is isolated")
    mix = _sparsest_mix(forms)
    forms = mix @ forms
    scale = abs(forms[:, :-1]).max(axis=1, keepdims=True)
    forms = (forms * _present(forms) / scale).reshape(given.shape)
    index = np.argwhere(forms)
    values = forms[tuple(index.T)]
    terms = Terms(np.ascontiguousarray(index, np.uint32), values, np.zeros_like(values))
    return Equations(terms, mix / scale, change[:-1, :-1].T.copy(), side, partner)


def _present(forms: Complexes) -> NDArray[np.bool_]:
    return abs(forms) > CANCELLED * abs(forms[:, :-1]).max(axis=1, keepdims=True)


def _sparsest_mix(forms: Complexes) -> Complexes:
    """Replace two equations P, Q by P ± j·Q wherever that cancels terms, as it does at a load bus."""
    mix, present = np.eye(len(forms), dtype=complex), _present(forms)
    rotation = np.array([[1, 1j], [1, -1j]])
    free = set(range(len(forms)))
    for pair in combinations(range(len(forms)), 2):
        rows = list(pair)
        if free.issuperset(pair) and _present(rotation @ forms[rows]).sum() < present[rows].sum():
            mix[np.ix_(pair, pair)] = rotation
            free -= set(pair)
    return mix


def random_complex(rng: np.random.Generator, size: int) -> Complexes:
    """Numbers of any phase and of modulus near 1."""
    return rng.uniform(0.5, 1.5, size) * np.exp(2j * np.pi * rng.random(size))
