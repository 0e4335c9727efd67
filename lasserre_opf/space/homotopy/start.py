"""A linear-product start system that follows the sparsity of the equations.

Each equation's monomials lie in A·B, for two sets of variables that both hold 1. The start equation is a random
linear form in A times one in B, and a start solution makes one factor of each equation vanish. Every isolated
solution is then the end of a path (Morgan, Sommese and Wampler's product decomposition). With V in A and conj(V) in
B this is the 2-homogeneous start system, less the choices of factors that sparsity makes singular.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from lasserre_opf.space.homotopy.paths import Ends, follow
from lasserre_opf.space.homotopy.system import Complexes, Equations, Terms, random_complex

Factors = list[list[list[int]]]  # per equation, the variables of each of its one or two factors
Matching = dict[int, list[int]]  # variable -> the factor that determines it

PROBES = 200  # random descents that estimate the number of paths


def factors_of(equations: Equations) -> Factors:
    size, side = equations.size, equations.side
    factors = []
    for row in range(size):
        monomials = equations.terms.index[equations.terms.index[:, 0] == row, 1:].tolist()
        left: set[int] = set()
        right: set[int] = set()
        for a, b in monomials:
            if b < size:
                left.add(a if side[a] <= side[b] else b)
                right.add(b if side[a] <= side[b] else a)
        for a, b in monomials:
            if a < size == b and a not in left | right:
                (right if right and side[a] > 0 else left).add(a)
        factors.append([sorted(part) for part in (left, right) if part])
    return factors


def _extend(matching: Matching, factor: list[int]) -> Matching | None:
    """Random linear forms are independent exactly when each can be matched to a variable of its own."""
    extended, seen = dict(matching), set()

    def place(form: list[int]) -> bool:
        for variable in form:
            if variable not in seen:
                seen.add(variable)
                if variable not in extended or place(extended[variable]):
                    extended[variable] = form
                    return True
        return False

    return extended if place(factor) else None


def _choices(factors: Factors, chosen: tuple[int, ...], matching: Matching) -> Iterator[tuple[int, ...]]:
    if len(chosen) == len(factors):
        yield chosen
        return
    for k, factor in enumerate(factors[len(chosen)]):
        if (extended := _extend(matching, factor)) is not None:
            yield from _choices(factors, (*chosen, k), extended)


def estimate_paths(factors: Factors, rng: np.random.Generator) -> float:
    """Knuth's estimate of a tree's leaves: the mean, over random descents, of the product of the branch counts."""
    total = 0.0
    for _ in range(PROBES):
        weight = 1.0
        matching: Matching = {}
        for options in sorted(factors, key=len):
            branches = [found for factor in options if (found := _extend(matching, factor)) is not None]
            weight *= len(branches)
            if not branches:
                break
            matching = branches[rng.integers(len(branches))]
        total += weight
    return total / PROBES


def solve_from_scratch(equations: Equations, target: Complexes, rng: np.random.Generator) -> Ends:
    """Track (1 - t)·(g(z) - target) + t·start(z) = 0. The forms' random phases play the part of the usual gamma."""
    size, factors = equations.size, factors_of(equations)
    forms = np.zeros((size, 2, size + 1), complex)
    forms[:, 1, size] = 1  # the second factor of a linear equation
    for row, options in enumerate(factors):
        for k, factor in enumerate(options):
            forms[row, k, [*factor, size]] = random_complex(rng, len(factor) + 1) / np.sqrt(len(factor))
    starts = []
    for choice in _choices(factors, (), {}):
        vanishing = forms[np.arange(size), choice]
        starts.append(np.linalg.solve(vanishing[:, :-1], -vanishing[:, -1]))
    given = zip(equations.terms.index.tolist(), equations.terms.value, strict=True)
    terms = [(row, a, b, value, -value) for (row, a, b), value in given]
    for row, (left, right) in enumerate(forms):
        monomials = product(np.flatnonzero(left), np.flatnonzero(right))
        terms += [(row, a, b, 0, left[a] * right[b]) for a, b in monomials]
    rhs = np.array([target, -target, np.zeros(size)])
    return follow(Terms.collect(terms), rhs, np.array(starts, complex).reshape(-1, size))
