"""A relaxation's rows from their definition, in SymPy's exact arithmetic, and small relaxations to try that on.

Only the trees, the centres and the order of the monomials are taken from the code under test.
"""

import functools
import math
from collections import defaultdict

import numpy as np
from sympy.polys.domains import QQ, QQ_I
from sympy.polys.matrices import DomainMatrix
from sympy.polys.rings import ring

from lasserre_opf import opf_model
from lasserre_opf.formulations.fixed_order import first_relaxation
from lasserre_opf.formulations.local_order import LocalOrders
from lasserre_opf.formulations.variants import Variant
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.links import Link
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Kind
from tests.networks import branch, bus, gen, network, polynomial

J = QQ_I(0, 1)


def rational(number):
    return QQ(*float(number).as_integer_ratio())


def gaussian(number):
    return QQ_I(rational(number.real), rational(number.imag))


def bar(number):
    return QQ_I(number.x, -number.y)


def loop():
    """A loop with a short line, a transformer and an empty bus, and a spur that gives bus 3 three neighbours."""
    buses = [bus(1, 3), bus(2, pd=70, qd=20, bs=3), bus(3), bus(4, 2, pd=40, qd=-5)]
    branches = [
        branch(1, 2, 1e-5, 3e-5, rate=130),
        branch(2, 3, 0.02, 0.13, 0.04, 90, tap=1.03, shift=2, angles=(-25, 30)),
        branch(3, 1, 0.03, 0.17),
        branch(3, 4, 0.01, 0.07, rate=60),
    ]
    return network(buses, [gen(1, 210, 10), gen(4, 50)], branches, [polynomial(0.03, 17, 3), polynomial(31, 0)])


@functools.cache
def built(name):
    """Centred on a point that is plausible, though not feasible."""
    case = loop()
    if name == "two relations":
        case["bus"][1, 2:4] = 0
    model = opf_model(case)
    point = np.full(len(model.problem.variables), 0.3)
    point[:8] = [1.02, 0.0, 1.01999, -2e-5, 0.98, -0.04, 0.97, -0.07]
    first = LocalOrders(model, Variant(), Symmetry.PHASE)
    if name == "order 1":
        return first.plan().build(point)
    if name == "two stars":
        loaded = frozenset(c.subject for c in model.problem.constraints if c.kind is Kind.NORM)
        return first.with_stars([1, 3], 2).plan(loaded=loaded).build(point)
    if name == "two relations":
        return first_relaxation(model, Formulation(2, "dense", "phase")).build(point)
    if name == "split star":
        return first.with_stars([2], 3).plan().build(point)
    return first_relaxation(model, Formulation(int(name[-1]), "star" if name[-1] == "2" else "clique", name[:4])).build(
        point
    )


NAMES = ["order 1", "two stars", "split star", "two relations", "sign 2", "none 1"]


class ExactCell:
    """A cell's variables as polynomials in its coordinates, with the removed ones solved for."""

    def __init__(self, relaxation, number):
        problem, system = relaxation.problem, relaxation.systems[number]
        tree, self.basis = system.tree, system.basis
        self.phase = relaxation.plan.symmetry is Symmetry.PHASE
        self.phasors = {re for re, _ in problem.phasors}
        self.anchored = set() if self.phase else {anchor - 1 for anchor in problem.anchors}
        self.centres = relaxation.choice.coordinates.centres
        self.ring, *self.z = ring([f"z{k}" for k in range(len(self.basis.weights))], QQ_I)
        self.z[0] = self.ring.one
        table = self.basis.monomials(2 * relaxation.plan.cells[number].order, 0).tolist()
        self.places = {self.monomial(row).LM: place for place, row in enumerate(table)}
        self.columns = relaxation.columns[number].tolist()

        unknown, coordinate = {}, 1
        for place, node in enumerate(tree.nodes):
            if place not in [removed for _, removed in tree.solved]:
                unknown[place] = self.z[coordinate]
                if node in self.phasors and not self.phase and node not in self.anchored:
                    unknown[place] = self.z[coordinate] + self.z[coordinate + 1] * J
                coordinate += 2 if node in self.phasors else 1
        unknown |= self._solved(problem, tree, unknown)
        self.units = self._units(tree, unknown)
        self.variables = {}
        for node, unit in self.units.items():
            if node in self.phasors:
                value = unit * gaussian(self.centres[node])
                self.variables[node] = (value + self.conjugate(value)) * QQ_I(QQ(1, 2))
                self.variables[node + 1] = (value - self.conjugate(value)) * QQ_I(0, QQ(-1, 2))
            else:
                self.variables[node] = unit + gaussian(self.centres[node])

    def _units(self, tree, unknown):
        """W = W_parent + step·z, by node."""
        units = []
        for place, (parent, step) in enumerate(zip(tree.parents, tree.steps, strict=True)):
            units.append(unknown[place] * gaussian(step) + (units[parent] if parent >= 0 else 0))
        return dict(zip(tree.nodes, units, strict=True))

    def _solved(self, problem, tree, known):
        def relation(index, unknown):
            units, terms = self._units(tree, unknown), problem.constraints[index].polynomials[0].terms
            return sum(
                units[node] * QQ_I(terms.get((node,), 0), -terms.get((node + 1,), 0)) * gaussian(self.centres[node])
                for node in self.phasors & set(tree.nodes)
            )

        if not tree.solved:
            return {}
        indices, places = zip(*tree.solved, strict=True)
        zero = dict.fromkeys(range(len(tree.nodes)), self.ring.zero)
        slopes = [[relation(k, zero | {place: self.ring.one}).coeff(1) for place in places] for k in indices]
        inverse = DomainMatrix(slopes, (len(places),) * 2, QQ_I).inv().to_list()
        rest = [relation(k, zero | known) for k in indices]
        return {p: -sum(r * a for r, a in zip(rest, row, strict=True)) for p, row in zip(places, inverse, strict=True)}

    def monomial(self, row):
        return math.prod((self.z[k] for k in row), start=self.ring.one)

    def _mirrored(self, exponents):
        return tuple(exponents[k] for k in self.basis.conjugates)

    def conjugate(self, element):
        return self.ring({self._mirrored(exponents): bar(value) for exponents, value in element.items()})

    def of(self, polynomial):
        terms = polynomial.terms.items()
        return sum(
            (math.prod((self.variables[v] for v in m), start=self.ring(QQ_I(c))) for m, c in terms), self.ring.zero
        )

    def unknown(self, row, coordinates, conjugates):
        """The real unknown of a monomial w: Re w, or Im conj(w) if w sorts after its conjugate."""
        value = math.prod((coordinates[k] for k in row), start=self.ring.one)
        if row > sorted((conjugates[k] for k in row), reverse=True):
            value = value * J
        return (value + self.conjugate(value)) * QQ_I(QQ(1, 2))

    def shifted(self, element, weight):
        """L(element·w) for the real unknown of each monomial up to a weight."""
        rows = self.basis.monomials(weight, 0).tolist()
        return [self.mean(element * self.unknown(row, self.z, self.basis.conjugates)) for row in rows]

    def mean(self, element):
        """Re L(element), by column."""
        row = defaultdict(int)
        for exponents, value in element.items():
            place, mirror = self.places[exponents], self.places[self._mirrored(exponents)]
            row[self.columns[min(place, mirror)]] += value.x
            if place != mirror:
                row[self.columns[max(place, mirror)]] += -value.y if place < mirror else value.y
        return row

    def coordinates_of(self, tree):
        """Those of a link, in ours."""
        result = [self.ring.one]
        for place, (node, parent, step) in enumerate(zip(tree.nodes, tree.parents, tree.steps, strict=True)):
            if place not in [removed for _, removed in tree.solved]:
                z = (self.units[node] - (self.units[tree.nodes[parent]] if parent >= 0 else 0)) * gaussian(1 / step)
                both = [z, self.conjugate(z)]
                if not self.phase:
                    both = [(both[0] + both[1]) * QQ_I(QQ(1, 2)), (both[0] - both[1]) * QQ_I(0, QQ(-1, 2))]
                result += both if node in self.phasors else [z]
        return result


def combined(*parts):
    total = defaultdict(int)
    for factor, row in parts:
        for column, value in row.items():
            total[column] += factor * value
    return total


@functools.cache
def exact_rows(relaxation):
    """Every row of `shifts` that a block or an equation uses, as exact coefficients by column."""
    problem, plan = relaxation.problem, relaxation.plan
    cells = [ExactCell(relaxation, number) for number in range(len(plan.cells))]

    def mean(polynomial):
        parts = []
        for piece, support in problem.pieces(polynomial):
            cell = cells[relaxation.homes[support] if support[0] else 0]
            parts.append((1, cell.mean(cell.of(piece))))
        return combined(*parts)

    def of_block(pattern, number, index):
        if index is None:
            return cells[number].shifted(cells[number].ring.one, 2 * plan.cells[number].order)
        constraint = problem.constraints[index]
        if number is None and pattern.cone:
            r, p, q = map(mean, constraint.polynomials)
            return [combined((1, r), (1, p)), q, combined((1, r), (-1, p))]
        if number is None:
            return [mean(constraint.polynomials[0])]
        cell, degree = cells[number], problem.degrees[index]
        parts, room = [cell.of(p) for p in constraint.polynomials], 2 * plan.cells[number].order
        if pattern.cone:
            r, p, q = parts
            return [row for entry in (r + p, q, r - p) for row in cell.shifted(entry, (room - degree // 2) // 2 * 2)]
        whole = parts[0] ** 2 - parts[1] ** 2 - parts[2] ** 2 if constraint.kind is Kind.NORM else math.prod(parts)
        return cell.shifted(whole, (room - degree) // 2 * 2)

    def of_equation(monomials, number, source):
        if isinstance(source, Link):
            system, ends = relaxation.choice.reduced[source.variables], []
            for cell in (cells[source.first], cells[source.second]):
                theirs = cell.coordinates_of(system.tree)
                ends.append([cell.mean(cell.unknown(m, theirs, system.basis.conjugates)) for m in monomials.tolist()])
            return [combined((1, first), (-1, second)) for first, second in zip(*ends, strict=True)]
        (equation,) = problem.constraints[source].polynomials
        if number is None:
            return [mean(equation)]
        return cells[number].shifted(cells[number].of(equation), 2 * plan.cells[number].order - problem.degrees[source])

    rows = {0: combined(*((1, mean(part)) for part in problem.objective))}
    for pattern, start, number, index in relaxation.blocks:
        if start not in rows:
            rows |= enumerate(of_block(pattern, number, index), start)
    for start, monomials, number, source in relaxation.equations:
        rows |= enumerate(of_equation(monomials, number, source), start)
    return rows


def entries(matrix, row):
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return dict(zip(matrix.indices[span].tolist(), map(rational, matrix.data[span]), strict=True))
