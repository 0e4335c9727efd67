"""The relaxation of a problem, from that of another which differs only in the constants of some equations.

Loads are such constants. If h becomes h + d, each of its rows L(h·w) becomes L(h·w) + d·L(w), and L(w) is one moment.
So nothing need be expanded again. A certificate trusts these rows, so the two problems are compared exactly, and the
addition is counted in the bound on the rows' rounding error.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.links import Link
from lasserre_opf.moments.relaxation import Equation, Relaxation
from lasserre_opf.moments.rows import Rows
from lasserre_opf.moments.symmetry import Symmetry, is_odd
from lasserre_opf.polynomials.polynomial import Polynomial, Rational, collect
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.sdp.problem import Ints

FURTHER_ROUNDINGS = 2
"""One when d becomes a double, and one when it is added."""


def reused(relaxation: Relaxation, problem: Problem) -> Relaxation | None:
    """What the same plan and coordinates give for `problem`, or None if that differs in more than constants."""
    differences = _constant_differences(relaxation, problem)
    if differences is None:
        return None
    old = relaxation.rows
    rows, columns, values = list[int](), list[int](), list[float]()
    for equation in relaxation.equations:
        if not isinstance(equation.source, Link) and equation.source in differences:
            moments = _columns(relaxation, equation)
            rows += range(equation.start, equation.start + len(moments))
            columns += moments.tolist()
            values += [float(differences[equation.source])] * len(moments)
    places = (np.array(rows, dtype=np.int32), np.array(columns, dtype=np.int32))
    change = sp.csr_array((np.array(values), places), shape=old.values.shape)
    depths = old.depths.copy()
    depths[rows] += FURTHER_ROUNDINGS
    choice = copy.copy(relaxation.choice)
    choice.problem = problem
    vars(choice).pop("reduced", None)  # its systems refer to the old choice
    return replace(relaxation, choice=choice, rows=Rows(old.values + change, old.magnitudes + abs(change), depths))


def _columns(relaxation: Relaxation, equation: Equation) -> Ints:
    """Those of the moments L(w), for the monomials w by which the equation is multiplied."""
    if equation.cell is None:
        return np.zeros(1, dtype=np.int64)
    choice, order = relaxation.choice, relaxation.plan.cells[equation.cell].order
    basis = choice.systems.basis(choice.of_cells[equation.cell])
    return relaxation.columns[equation.cell][basis.places(equation.monomials, 2 * order)]


def _constant_differences(relaxation: Relaxation, new: Problem) -> dict[int, Rational] | None:
    """What `new` adds to each equation that it changes, by index. None if it differs in any other way that matters."""
    old, plan = relaxation.problem, relaxation.plan
    used = {*plan.scalars, *plan.cones}
    for cell in plan.cells:
        used.update(cell.constraints, cell.cones, cell.relations)
    if not _same_unknowns(old, new) or len(old.constraints) != len(new.constraints):
        return None
    if _difference(Polynomial.sum(old.objective), Polynomial.sum(new.objective)) != 0:
        return None
    differences = {}
    for index in used:
        before, after = old.constraints[index], new.constraints[index]
        if (before.kind, before.role, len(before.polynomials)) != (after.kind, after.role, len(after.polynomials)):
            return None
        for first, second in zip(before.polynomials, after.polynomials, strict=True):
            difference = _difference(first, second)
            if difference is None:
                return None
            if difference == 0:
                continue
            if before.kind is not Kind.ZERO or before.is_relation:
                return None
            # An odd equation is expanded through its products with variables, and a constant ends that symmetry.
            if plan.symmetry is Symmetry.SIGN and (is_odd(old, first) or is_odd(new, second)):
                return None
            differences[index] = difference
    return differences


def _same_unknowns(old: Problem, new: Problem) -> bool:
    """Radii may differ: a certificate takes them from the new problem, and they are in no row."""

    def kinds(problem: Problem) -> list[tuple[str, int, bool]]:
        return [(variable.name, variable.weight, variable.auxiliary) for variable in problem.variables]

    return (old.phasors, old.anchors) == (new.phasors, new.anchors) and kinds(old) == kinds(new)


def _difference(old: Polynomial, new: Polynomial) -> Rational | None:
    """new - old, if that is a constant. Pieces that are alike cancel without any arithmetic."""
    before, after = old.pieces, new.pieces
    if len(before) == len(after):
        unlike = [(a, b) for a, b in zip(before, after, strict=True) if not _alike(a, b)]
        if not unlike:
            return 0
        before, after = zip(*unlike, strict=True)
    terms = collect([*after, *(-piece for piece in before)])
    constant = terms.pop((), 0)
    return None if terms else constant


def _alike(first: Polynomial, second: Polynomial) -> bool:
    return first is second or (
        first.support == second.support
        and first.exponents == second.exponents
        and tuple(first.coefficients) == tuple(second.coefficients)
    )
