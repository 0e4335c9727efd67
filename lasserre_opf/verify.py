"""Verify a proof about an AC optimal power flow problem, written by lasserre-opf:  python3 -I -S verify.py PROOF

The exit status is 0 if the claim is proved, 1 if it is not, and 2 if the file is no proof. This file stands alone and
computes only with integers and fractions. The manual's page "Proofs" specifies the format and the rules.

The proof only suggests multipliers. From the case's matrices this program builds the constraints, each g ≥ 0 or h = 0
at every feasible point, and then the *residual*

    cost - Σ g·(a sum of squares) + Σ h·(a polynomial) + Σ (one polynomial, written in two cells, less itself).

The cost is at least the residual, whose terms are so small that a simple estimate bounds it from below.
"""

from __future__ import annotations

import gzip
import heapq
import json
import math
import re
import sys
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache
from operator import mul
from typing import Any, NamedTuple

FORMAT, VERSION = "lasserre-opf proof", 1
BITS, UNIT = 256, 2**256
INFINITE = Fraction(10**400)  # stands for an absent limit, and never enters a constraint
WIDEN = Fraction(1_000_000_001, 1_000_000_000)  # derived bounds are loosened by this factor, as the prover's are
LARGEST_FILE, LONGEST_WORD = 2**28, 8
LEAST_WORK, WORK_PER_BYTE = 1_000_000, 8  # multiplications that a proof may ask for
Word = tuple[int, ...]  # a monomial's letters, rising; n ≥ 0 is complex with the conjugate n ^ 1, and n < 0 is real


class MalformedError(Exception):
    """The file is not a proof that this program can judge."""


class UnprovedError(Exception):
    """A step of the proof follows by no rule."""


def require(condition: object, cause: str) -> None:
    if not condition:
        raise MalformedError(cause)


def number(value: Any) -> Fraction:
    """A number of the file means the nearest double, exactly."""
    require(type(value) in (int, float) or value in ("Inf", "-Inf"), "something that should be a number is not one")
    return {"Inf": INFINITE, "-Inf": -INFINITE}[value] if isinstance(value, str) else Fraction(float(value))


def finite(*values: Fraction) -> bool:
    return all(abs(value) < 10**309 for value in values)


def root(value: Fraction) -> Fraction:
    """At least the square root."""
    return Fraction(math.isqrt(math.ceil(value * 4**80)) + 1, 2**80)


class Ball:
    """Encloses a complex number: it lies within `error` of `re` + j·`im`, all three in units of 2^-BITS."""

    def __init__(self, re: int, im: int = 0, error: int = 0) -> None:
        self.re, self.im, self.error = re, im, error

    @staticmethod
    def of(re: Fraction | int, im: Fraction | int = 0) -> Ball:
        ball = Ball((re.numerator << BITS) // re.denominator, (im.numerator << BITS) // im.denominator, 2)
        require((abs(ball.re) + abs(ball.im)).bit_length() < BITS + 1026, "a number that must be finite is not")
        return ball

    def __add__(self, other: Ball) -> Ball:
        return Ball(self.re + other.re, self.im + other.im, self.error + other.error)

    def __mul__(self, other: Ball) -> Ball:
        a, b, c, d = self.re, self.im, other.re, other.im
        error = (abs(a) + abs(b) + self.error) * other.error + (abs(c) + abs(d)) * self.error
        return Ball((a * c - b * d) >> BITS, (a * d + b * c) >> BITS, (error >> BITS) + 3)

    def conj(self) -> Ball:
        return Ball(self.re, -self.im, self.error)

    def inverse(self) -> Ball:
        """Its error follows from |1/z - 1/w| = |z - w| / (|z|·|w|)."""
        square = self.re**2 + self.im**2
        require((least := math.isqrt(square) - self.error) > 0, "the proof or its case divides by zero")
        return Ball(self.re * UNIT**2 // square, -self.im * UNIT**2 // square, self.error * UNIT**2 // least**2 + 3)

    def size(self) -> Fraction:
        """At least the absolute value."""
        return Fraction(((math.isqrt(self.re**2 + self.im**2) + self.error) >> (BITS - 80)) + 2, 2**80)


ONE, J = Ball(UNIT), Ball(0, UNIT)
# π = 16·arctan(1/5) - 4·arctan(1/239), by a series whose terms from the 64th on are together below 2^-BITS.
MACHIN = [Fraction((-1) ** k * a, (2 * k + 1) * n ** (2 * k + 1)) for a, n in ((16, 5), (-4, 239)) for k in range(64)]
PI = Ball.of(sum(MACHIN)) + Ball(0, 0, 1)


@cache
def turn(degrees: Fraction) -> Ball:
    """exp(j·degrees), by its series. With |x| ≤ π, all terms from the 90th on are together below 2^-BITS."""
    x, term, total = J * PI * Ball.of(((degrees + 180) % 360 - 180) / 180), ONE, Ball(UNIT, 0, 1)
    for k in range(1, 90):
        total += (term := term * x * Ball.of(Fraction(1, k)))
    return total


def conjugate(word: Word) -> Word:
    return tuple(sorted([letter if letter < 0 else letter ^ 1 for letter in word]))


class Poly:
    """A polynomial with enclosed coefficients. `work` is how many more multiplications the proof may ask for."""

    work = 0

    def __init__(self, terms: Iterable[tuple[Word, Ball]] = ()) -> None:
        self.terms: dict[Word, Ball] = {}
        self.add(terms)

    def add(self, terms: Iterable[tuple[Word, Ball]]) -> None:
        for word, value in terms:
            self.terms[word] = self.terms[word] + value if word in self.terms else value

    def __add__(self, other: Poly | Ball | Fraction | int) -> Poly:
        return total([self, poly(other)])

    def __neg__(self) -> Poly:
        return Poly([(word, Ball(-c.re, -c.im, c.error)) for word, c in self.terms.items()])

    def __sub__(self, other: Poly | Ball | Fraction | int) -> Poly:
        return self + -poly(other)

    def __mul__(self, other: Poly | Ball | Fraction | int) -> Poly:
        spend(len(self.terms) * len(right := poly(other).terms.items()))
        return Poly([(tuple(sorted(v + w)) if w else v, a * b) for v, a in self.terms.items() for w, b in right])

    def conj(self) -> Poly:
        return Poly([(conjugate(word), value.conj()) for word, value in self.terms.items()])

    def parts(self) -> tuple[Poly, Poly]:
        """The real and the imaginary part."""
        return (self + (other := self.conj())) * Ball(UNIT // 2), (self - other) * Ball(0, -UNIT // 2)

    def abs2(self) -> Poly:
        return self * self.conj()

    def substitute(self, values: dict[Word, Poly]) -> Poly:
        """`values` has each letter's polynomial as that of a word of one letter, and gains the longer words'."""
        for word in (whole[:length] for whole in self.terms for length in range(2, len(whole) + 1)):
            values[word] = values[word] if word in values else values[word[:-1]] * values[word[-1:]]
        return total(values[word] * value if word else poly(value) for word, value in self.terms.items())


def spend(work: int) -> None:
    Poly.work -= work
    require(Poly.work >= 0, "it is oversized: it asks for far more work than a proof of its length needs")


def poly(value: Poly | Ball | Fraction | int) -> Poly:
    return value if isinstance(value, Poly) else Poly([((), value if isinstance(value, Ball) else Ball.of(value))])


def symbol(letter: int) -> Poly:
    return Poly([((letter,), ONE)])


def total(parts: Iterable[Poly]) -> Poly:
    return Poly([term for part in parts for term in part.terms.items()])


class End(NamedTuple):
    """One end of a branch. The current into it is `own`·V_bus + `mutual`·V_other."""

    bus: int
    other: int
    own: Ball
    mutual: Ball
    rate: Fraction


def rows(case: dict[str, Any], table: str) -> list[list[Fraction]]:
    """A matrix of the case. Missing columns and NaN count as 0, and a number beyond 1e50 as infinite."""
    found = [[number(0 if x == "NaN" else x) for x in row] + [Fraction(0)] * 6 for row in case.get(table) or []]
    return [[x if abs(x) <= 10**50 else INFINITE if x > 0 else -INFINITE for x in row] for row in found]


def check_options(options: dict[str, Any], assumed: dict[str, Any], generators: int) -> None:
    """The options are printed whole, so they may hold nothing but what `solve` takes."""
    keys, plan = {"objective", "plan", "flow_limit", "voltage_difference", "angle_limits"}, options["plan"]
    require(options.keys() == keys and type(options["angle_limits"]) is bool, "its options are not valid")
    require(options["objective"] in ("cost", "losses", "plan"), "its objective is not valid")
    if plan is not None:
        require(options["objective"] == "plan", "a plan needs the objective 'plan'")
        require(type(plan) is list and 0 < len(plan) <= generators and finite(*map(number, plan)), "bad plan")
    require(all(0 < number(assumed[key]) < INFINITE for key in ("voltage", "power")), "bad assumptions")


def check_case(case: dict[str, Any]) -> None:
    """Refuse the matrices that `solve` refuses. Only what is in service needs to be valid."""

    def check(row: list[Any], values: tuple[int, ...], limits: tuple[tuple[int, int], ...]) -> None:
        row = [*row, 0, 0]
        require(all(abs(number(row[k])) <= 10**50 for k in values), "its case has a number that is not finite")
        for low, high in ((number(row[a]), number(row[b])) for a, b in limits):
            require(low <= high and low <= 10**50 and high >= -(10**50), "its case has limits with nothing between")

    for table, width in (("bus", 13), ("gen", 10), ("branch", 11)):
        require(all(len(row) == len(case[table][0]) >= width for row in case[table]), f"its {table} is not a matrix")
    kinds = {number(row[0]): number(row[1]) for row in case["bus"]}
    require(len(kinds) == len(case["bus"]) and min(kinds) >= 0, "its bus numbers are not valid")
    require(set(kinds.values()) <= {1, 2, 3, 4} and set(kinds.values()) != {4}, "its bus types are not valid")
    for row in (row for row in case["bus"] if row[1] != 4):
        check(row, (0, 2, 3, 4, 5, 7, 8), ((12, 11),))
        require(number(row[11]) > 0, "its case has a VMAX that is not positive")
    for row in case["gen"]:
        check(row, (0, 7), ())
        if kinds[number(row[0])] != 4 and row[7] > 0:
            check(row, (1, 2), ((9, 8), (4, 3)))
            require("NaN" not in row[10:12], "its case has a capability curve that is not valid")
    for row in case["branch"]:
        require(number(row[10]) in (0, 1), "its case has a branch status that is neither 0 nor 1")
        if 4 not in (kinds[number(row[0])], kinds[number(row[1])]) and row[10]:
            check(row, (2, 3, 4, 8, 9), ((11, 12),))
            require(number(row[5]) >= 0, "its case has a negative rating")
    for row in case.get("dcline") or []:
        check(row, (0, 1, 2), ())


def is_convex(x: list[Fraction], y: list[Fraction], slopes: list[Fraction]) -> bool:
    """As `solve` judges it: no segment's line rises above the curve by more than a millionth of the largest cost."""
    for sign in (1, -1):
        steepest, excess = -INFINITE, Fraction(0)
        for k in range(len(slopes))[::sign]:
            steepest = max(steepest, sign * slopes[k])
            excess += (steepest - sign * slopes[k]) * (x[k + 1] - x[k])
        if excess * 10**6 > WIDEN * max(map(abs, y)):
            return False
    return True


class Model:
    """The problem in per unit: its variables' `letters` and `ranges`, the pieces of its `cost`, and its `facts`.

    A fact holds at every feasible point. It has a kind, some polynomials, and whether the case itself demands it.
    "zero": their sum is 0. "relation": so too, and it is complex and linear. "nonnegative": their product is ≥ 0.
    "norm": they are r ≥ 0, p and q with p² + q² ≤ r². `at` names the branch ends and the sources in each bus's balance.
    """

    def __init__(self, case: dict[str, Any], options: dict[str, Any], assumed: dict[str, Any]) -> None:
        check_options(options, assumed, len(case["gen"]))
        check_case(case)
        self.windows = list[tuple[int, int, Fraction]]()
        self.case, self.options, self.assumed, self.base = case, options, assumed, number(case["baseMVA"])
        self.flow_limit, live = options["flow_limit"], [row for row in rows(case, "bus") if row[1] != 4]
        self.buses = {int(row[0]): row for row in live}
        require(self.base > 0 and self.flow_limit in ("apparent", "active", "current", "none"), "bad base or options")
        require(len(self.buses) == len(live) and all(row[0] % 1 == 0 for row in live), "its bus numbers are not valid")
        require(not case.get("unmodelled") and not self._in_service("dcline", 2, 2), "it does not model DC lines")
        require(options["voltage_difference"] is None, "it does not model limits on voltage differences")
        self.letters, self.ranges = dict[str, int](), dict[str, tuple[Fraction, Fraction]]()
        self.facts, self.cost = dict[str, tuple[str, Callable[[], Sequence[Poly]], bool]](), list[Poly]()
        self.ends, self.reach, self.powers = dict[str, End](), dict[str, Fraction](), dict[str, list[Poly]]()
        self.at, self.sums, self.assumptions = {bus: list[str]() for bus in self.buses}, dict[str, Poly](), set[str]()
        generators, branches = self._in_service("gen", 7, 1), self._in_service("branch", 10, 2)
        self.limits = {f"g{k}": [(g[j + 1] / self.base, g[j] / self.base) for j in (8, 3)] for k, g in generators}
        for row, data in generators:
            self.at[int(data[0])].append(f"g{row}")
        for row, data in branches:
            self._add_branch(row, data)
        self._add_voltages()
        for row, data in branches:
            self._limit_angle(f"branch {row} ({data[0]}-{data[1]})", int(data[0]), int(data[1]), data[11], data[12])
        for row, data in generators:
            self._add_generator(row, data)
        self.cost += [poly(-sum(row[2] for row in live))] * (options["objective"] == "losses")
        self.island = dict[int, int]()
        for start, queue in ((bus, [bus]) for bus in self.buses):
            for bus in (bus for bus in queue if bus not in self.island):
                self.island[bus] = start
                queue += [self.ends[name].other for name in self.at[bus] if name in self.ends]
        references = [self.island[bus] for bus, row in self.buses.items() if row[1] == 3]
        require(len(set(references)) == len(references), "it does not model several reference buses in one island")

    def _in_service(self, table: str, status: int, buses: int) -> list[tuple[int, list[Fraction]]]:
        found = enumerate(rows(self.case, table), 1)
        return [(k, row) for k, row in found if row[status] > 0 and all(bus in self.buses for bus in row[:buses])]

    def variable(self, name: str, low: Fraction, high: Fraction, phasor: bool = False) -> Poly:
        """A real variable lies between `low` and `high`, and so does the size of a phasor."""
        require(name not in self.letters, "two variables have one name")
        self.letters[name], self.ranges[name] = 2 * len(self.letters) if phasor else ~len(self.letters), (low, high)
        return symbol(self.letters[name])

    def nonnegative(self, name: str, factors: Callable[[], Sequence[Poly]], given: bool = True) -> None:
        self.facts[name] = ("nonnegative", factors, given)

    def between(self, name: str, low: Fraction, value: Callable[[], Poly], high: Fraction, given: bool = True) -> None:
        if low == high:
            self.facts[f"{name} fixed"] = ("zero", lambda: [value() - low], given)
        if finite(low):
            self.nonnegative(f"{name} min", lambda: [value() - low], given)
        if finite(high):
            self.nonnegative(f"{name} max", lambda: [-value() + high], given)
        if finite(low, high):
            self.nonnegative(f"{name} range", lambda: [value() - low, -value() + high], False)

    def v(self, bus: int) -> Poly:
        return symbol(self.letters[f"V{bus}"])

    def current(self, name: str) -> Poly:
        """Into a branch end, or a sum of such."""
        end = self.ends.get(name)
        return self.v(end.bus) * end.own + self.v(end.other) * end.mutual if end else symbol(self.letters[name])

    def load(self, bus: int) -> list[Ball]:
        """The demand and the shunt admittance."""
        return [Ball.of(self.buses[bus][k] / self.base, self.buses[bus][k + 1] / self.base) for k in (2, 4)]

    def _add_branch(self, row: int, data: list[Fraction]) -> None:
        """MATPOWER's π section, behind an ideal transformer at the from end."""
        require(data[10] == 1 and data[5] >= 0, f"branch {row} has a status or a rating that is not valid")
        f, t, ratio, series = int(data[0]), int(data[1]), data[8] or Fraction(1), Ball.of(data[2], data[3]).inverse()
        conductance = number(self.case["branch_g"][row - 1][0]) if self.case.get("branch_g") else Fraction(0)
        own, mutual = series + Ball.of(conductance / 2, data[4] / 2), series * Ball.of(-1 / ratio)
        rate = data[5] / self.base if 0 < data[5] < 10**10 and self.flow_limit != "none" else INFINITE
        start, finish = (f"branch {row} ({f}-{t}) {side} end" for side in ("from", "to"))
        self.ends[start] = End(f, t, own * Ball.of(ratio**-2), mutual * turn(data[9]), rate)
        self.ends[finish] = End(t, f, own, mutual * turn(-data[9]), rate)
        self.at[f].append(start)
        self.at[t].append(finish)

    def _add_voltages(self) -> None:
        """With no Vmax, S = V·conj(Y·V + Σ y·V_other) gives |Y|·|V|² - |V|·Σ |y|·|V_other| ≤ |S|."""
        self.vmin: dict[int, Fraction] = {bus: max(row[12], Fraction(0)) for bus, row in self.buses.items()}
        self.vmax: dict[int, Fraction] = {bus: max(row[11], Fraction(0)) for bus, row in self.buses.items()}
        self.radius, most = dict(self.vmax), max(number(self.assumed["voltage"]), 2 * max(self.vmin.values()))
        for bus in (bus for bus in self.buses if not finite(self.vmax[bus])):
            (demand, shunt), ends = self.load(bus), [self.ends[name] for name in self.at[bus] if name in self.ends]
            outputs = [max(map(abs, side)) for name in self.at[bus] for side in self.limits.get(name, [])]
            own = sum((end.own for end in ends), shunt)
            if finite(*outputs, *(self.radius[end.other] for end in ends)) and own.size() > Fraction(1, 2**60):
                pull = sum(end.mutual.size() * self.radius[end.other] for end in ends) * (per := own.inverse().size())
                self.radius[bus] = WIDEN * (pull + root(pull**2 + 4 * per * (demand.size() + sum(outputs)))) / 2
        for bus, low in self.vmin.items():
            if not finite(self.radius[bus]):
                self.radius[bus] = most
                self.assumptions.add(f"|V| <= {decimal(most, math.floor, 3)} p.u. at bus {bus}")
            v = self.variable(f"V{bus}", low, self.radius[bus], phasor=True)
            self.between(f"bus {bus} voltage", low**2, v.abs2, self.vmax[bus] ** 2)
        for name, end in self.ends.items():
            self._limit_flow(name, end, self.vmin[end.bus], self.vmax[end.bus])

    def _limit_flow(self, name: str, end: End, low: Fraction, high: Fraction) -> None:
        """`reach` bounds |S| at each end."""
        most = end.own.size() * self.radius[end.bus] + end.mutual.size() * self.radius[end.other]
        kind, rate, v = self.flow_limit if finite(end.rate) else "none", end.rate, self.v(end.bus)
        self.reach[name] = min(WIDEN * self.radius[end.bus] * most, rate if kind == "apparent" else INFINITE)

        def cut() -> list[Poly]:
            """|I|² = |S|²/w ≤ rate²/w with w = |V|², and 1/w lies below its chord."""
            chord = (-v.abs2() + low**2) * ((low * high) ** -2 if finite(high) else 0) + low**-2
            return [chord - self.current(name).abs2() * rate**-2]

        if kind == "active":
            self.between(name, -rate, lambda: (v * self.current(name).conj()).parts()[0], rate)
        if kind == "current":
            self.nonnegative(name, lambda: [(-self.current(name).abs2() + rate**2) * (1 / rate / 2)])
        if kind == "apparent":
            self.facts[name] = ("norm", lambda: [poly(rate), *(v * self.current(name).conj()).parts()], True)
        if kind == "apparent" and low > 0:
            self.nonnegative(f"{name} current cut", cut, False)

    def _limit_angle(self, name: str, f: int, t: int, low: Fraction, high: Fraction) -> None:
        if not self.options["angle_limits"] or low == high == 0 or (low <= -360 and high >= 360):
            return
        require(-360 <= low < high <= 360 and high - low <= 180, f"it does not model the angle limits of {name}")
        self.windows.append((f, t, (low + high) / 2))

        def turned(degrees: Fraction) -> tuple[Poly, Poly]:
            return (self.v(f) * self.v(t).conj() * turn(-degrees)).parts()

        def cut(a: Fraction, b: Fraction) -> list[Poly]:
            """Re(V_f·conj(V_t)·exp(-j·middle)) ≥ cos(half width)·|V_f|·|V_t|, where the product is at least
            b·|V_f| + a·|V_t| - a·b for either corner (a, b) of the limits, and each |V| = √w at least its chord."""
            x, y = ((self.v(k).abs2() + least * most) * (1 / (least + most)) for k, (least, most) in corners)
            cosine = poly(turn((high - low) / 2)).parts()[0] * (1 / WIDEN)
            return [turned((low + high) / 2)[0] - (x * b + y * a - a * b) * cosine]

        self.nonnegative(f"{name} angle min", lambda: [turned(low)[1]])
        self.nonnegative(f"{name} angle max", lambda: [-turned(high)[1]])
        self.nonnegative(f"{name} angle range", lambda: [turned(low)[1], -turned(high)[1]], False)
        corners = [(k, (self.vmin[k], self.vmax[k])) for k in (f, t)]
        if all(0 < least <= most < INFINITE for _, (least, most) in corners):
            self.nonnegative(f"{name} low voltage cut", lambda: cut(self.vmin[f], self.vmin[t]), False)
            self.nonnegative(f"{name} high voltage cut", lambda: cut(self.vmax[f], self.vmax[t]), False)

    def _output(self, row: int, bus: int, side: int) -> Poly:
        """P or Q. It is within its limits, and within what the bus's other terms can balance."""
        (demand, shunt), name, (least, most) = self.load(bus), f"{'PQ'[side]}g{row}", self.limits[f"g{row}"][side]
        rest = demand.size() + shunt.size() * self.radius[bus] ** 2 + sum(self.reach.get(n, 0) for n in self.at[bus])
        others = [self.limits[other][side] for other in self.at[bus] if other in self.limits and other != f"g{row}"]
        low = max(least, -WIDEN * (rest + sum(top for _, top in others if top > 0)))
        high = min(most, WIDEN * (rest + sum(-bottom for bottom, _ in others if bottom < 0)))
        if not finite(low, high):
            known, reach = max(abs(end) * finite(end) for end in (low, high)), number(self.assumed["power"])
            reach = reach if known < reach else 2 * known
            low, high = low if finite(low) else -reach, high if finite(high) else reach
            self.assumptions.add(f"|{name}| <= {decimal(reach * self.base, math.floor, 3)} MVA")
        x = self.variable(name, low, high)
        self.between(name, low, lambda: x, high, False)
        self.between(f"generator {row} {name[0]}", least, lambda: x, most)
        return poly(least) if least == most else x

    def _add_generator(self, row: int, data: list[Fraction]) -> None:
        p, q = self.powers[f"g{row}"] = [self._output(row, int(data[0]), side) for side in (0, 1)]
        require(not (data[10] or data[11]), f"it does not model the capability curve of generator {row}")
        if data[9] < 0 == data[8] and (data[3] == 0) != (data[4] == 0):  # a load with a fixed power factor
            self.facts[f"generator {row} power factor"] = ("zero", lambda: [q - p * (sum(data[3:5]) / data[9])], True)
        objective, plan, costs = self.options["objective"], self.options["plan"], self.case["gencost"]
        if objective == "losses":
            self.cost.append(p * self.base)
        elif objective == "plan":
            planned = map(number, plan[row - 1 : row]) if plan else data[1:2]
            self.cost += [(p * self.base - mw).abs2() for mw in planned]
        else:
            require(objective == "cost" and len(costs) / (count := len(self.case["gen"])) in (1, 2), "bad objective")
            for side, cost in enumerate(costs[row - 1 :: count]):
                self._add_cost(f"C{'pq'[side]}{row}", cost, (p, q)[side], self.ranges[f"{'PQ'[side]}g{row}"])

    def _add_cost(self, name: str, row: list[Any], power: Poly, interval: tuple[Fraction, Fraction]) -> None:
        """A piecewise linear cost is the highest of its lines. A variable stands for it, in units of the steepest."""
        require(row[0] in (1, 2) and 0 <= row[3] * (3 - row[0]) <= len(row) - 4, f"the cost {name} is not valid")
        require(row[3] % 1 == 0, f"the cost {name} is not valid")
        data, value = [number(entry) for entry in row[4 : 4 + int(row[3] * (3 - row[0]))]], Poly()
        for coefficient in data if row[0] == 2 else ():
            value = value * power * self.base + (coefficient or Poly())
        if row[0] == 1:
            x, y = [point / self.base for point in data[::2]], data[1::2]
            slopes = [(y[k + 1] - y[k]) / (x[k + 1] - x[k]) for k in range(len(x) - 1)]
            require(sorted(x) == x and is_convex(x, y, slopes), f"the cost {name} is not convex")
            unit = max(map(abs, slopes)) or Fraction(1)
            lines = [(slope / unit, (y[k] - y[0] - slope * x[k]) / unit) for k, slope in enumerate(slopes)]
            reach = WIDEN * max(abs(slope * end + level) for slope, level in lines for end in interval) + 1
            value = (height := self.variable(name, -reach, reach)) * unit + y[0]
            self.between(name, -reach, lambda: height, reach, False)
            self.facts[f"{name} ceiling"] = self.facts[f"{name} max"]
            for k, (slope, level) in enumerate(lines, 1):
                self.nonnegative(f"{name} segment {k}", [height - power * slope - level].copy)
        self.cost.append(value)

    def add_sum(self, name: str, bus: int, members: list[str]) -> None:
        """A new variable that equals some terms of a bus's balance, and takes their place in it."""
        require(type(bus) is int and type(members) is list and members, "a sum is not valid")
        of_power = members[0] in self.powers
        require(re.fullmatch("s[0-9]+_[0-9]+" if of_power else "I[0-9]+_[0-9]+", name), "a sum's name is not valid")
        require(all((member in self.powers) == of_power for member in members), "a sum mixes currents and powers")
        for member in members:
            self.at[bus].remove(member)
        self.at[bus].append(name)
        for side, label in enumerate((f"P{name}", f"Q{name}") if members[0] in self.powers else ()):
            low, high = (sum((self.ranges[label[0] + member][k] for member in members), Fraction(0)) for k in (0, 1))
            self.sums[label], x = total(self.powers[m][side] for m in members), self.variable(label, low, high)
            self.between(label, low, x.conj, high, False)  # x is real, so this gives x
            self.facts[f"{label} sum"] = ("zero", [self.sums[label] - x].copy, False)
            self.powers.setdefault(name, []).append(x)
        if name not in self.powers:
            reach = sum((self.ranges[member][1] for member in members if member not in self.ends), Fraction(0))
            for member, end in ((member, self.ends[member]) for member in members if member in self.ends):
                most = end.own.size() * self.radius[bus] + end.mutual.size() * self.radius[end.other]
                reach += min(most, self.reach[member] / self.vmin[bus] if self.vmin[bus] else most)
            self.sums[name], x = total(map(self.current, members)), self.variable(name, Fraction(0), reach, True)
            self.facts[f"{name} sum"] = ("relation", lambda: [self.sums[name] - x], False)

    def add_balance(self, bus: int) -> None:
        """Demand + shunt + flows into the branches - generation = 0. With no power at all and V ≠ 0, also I = 0."""
        (demand, shunt), v, sources = self.load(bus), self.v(bus), [n for n in self.at[bus] if n in self.powers]
        currents = [self.current(name) for name in self.at[bus] if name not in self.powers]
        currents += [v * shunt] * any(self.buses[bus][4:6])
        outflows = [power.parts() for power in (poly(demand), *(v * current.conj() for current in currents))]
        for side, letter in enumerate("PQ"):
            pieces = [*(power[side] for power in outflows), *(-self.powers[name][side] for name in sources)]
            self.facts[f"bus {bus} {letter} balance"] = ("zero", pieces.copy, True)
        if not sources and not any(self.buses[bus][2:4]) and self.vmin[bus] > 0:
            self.facts[f"bus {bus} current"] = ("relation", currents.copy, False)

    def fact(self, name: str, *kinds: str) -> tuple[str, Sequence[Poly]]:
        if name not in self.facts or self.facts[name][0] not in kinds:
            raise UnprovedError(f"no rule gives the constraint {name!a:.100} for this case, as the proof uses it")
        return self.facts[name][0], self.facts[name][1]()

    def winds(self, voltages: dict[int, Ball]) -> bool:
        """Whether no real angles of these phasors meet the angle limits, as they add up to a turn round a loop."""
        ties, angles = defaultdict[int, list[tuple[int, Fraction]]](list), dict[int, int]()
        for f, t, middle in self.windows:
            ties[f].append((t, -middle))
            ties[t].append((f, middle))
        rough = {bus: max(range(0, 360, 30), key=lambda a: (voltages[bus] * turn(Fraction(-a))).re) for bus in ties}
        for start in (bus for bus in rough if bus not in angles):
            angles[start], queue = rough[start], [start]
            for bus, other, shift in ((bus, *tie) for bus in queue for tie in ties[bus]):
                if other not in angles:
                    angles[other] = rough[other] + 360 * round((angles[bus] + shift - rough[other]) / 360)
                    queue.append(other)
        return any(abs(angles[f] - angles[t] - middle) >= 180 for f, t, middle in self.windows)

    def at_point(self, point: dict[str, Any]) -> tuple[Fraction, Fraction]:
        """Upper bounds on a point's cost and on its worst violation. Each part of a value is a sum of doubles."""
        values, worst = dict[Word, Poly](), Fraction(0)
        for name, n in self.letters.items():
            parts = [] if name in self.sums else [sum(map(number, part)) for part in point[name][: 1 + (n >= 0)]]
            values[n,] = self.sums[name].substitute(values) if name in self.sums else poly(Ball.of(*parts))
            values[conjugate((n,))] = values[n,].conj()
        for kind, build, given in self.facts.values():
            at = [part.substitute(values).terms.get((), Ball(0)) for part in build()] if given else [Ball(0)] * 3
            size = (at[1] + at[2] * J).size() if kind == "norm" else 0
            breach = sum(at, Ball(0)).size() if kind == "zero" else size - Fraction(at[0].re - at[0].error, UNIT)
            worst = max(worst, breach)
        if self.winds({bus: values[self.letters[f"V{bus}"],].terms[()] for bus in self.buses}):
            worst = max(worst, Fraction(1))
        cost = total(self.cost).substitute(values).terms.get((), Ball(0))
        return Fraction(cost.re + cost.error, UNIT), worst


class Cell:
    """Coordinates z for some variables: x = centre + step·z, or for a phasor V = centre·W with W = W_parent + step·z.

    Every point has such coordinates, as the map is triangular. The one at place p has the letters 2p and 2p + 1: z and
    conj(z) in a complex certificate, Re z and Im z in a real one. `values` are the model's letters in the cell's.
    """

    def __init__(self, certificate: Certificate, frame: dict[str, Any]) -> None:
        self.certificate, self.names, self.parents = certificate, frame["variables"], frame["parents"]
        self.steps, self.paths = list(map(number, frame["steps"])), dict[str, dict[int, Fraction]]()
        self.phasor = [certificate.model.letters[name] >= 0 for name in self.names]
        spend(len(self.names) ** 2)
        for place, (name, parent, step) in enumerate(zip(self.names, self.parents, self.steps, strict=True)):
            drop = 0 <= parent < place and self.phasor[place] and self.phasor[parent]
            require(name not in self.paths and 0 < step < INFINITE and (parent == -1 or drop), "a frame is not valid")
            self.paths[name] = (self.paths[self.names[parent]] if drop else {}) | {place: step}
        self.z = [symbol(2 * place if phasor else ~(2 * place)) for place, phasor in enumerate(self.phasor)]
        for name, place in frame["solved"]:  # a linear equation gives one coordinate in terms of the others
            relation = total(certificate.model.fact(name, "relation")[1]).substitute(self._variables())
            pivot = relation.terms.pop((2 * place,))
            self._replace(2 * place, -relation * pivot.inverse())
        for place in (place for place, phasor in enumerate(self.phasor) if phasor and not certificate.complex):
            real = self.names[place] in certificate.anchors and self.parents[place] < 0
            self._replace(2 * place, symbol(~(2 * place)) + (Poly() if real else symbol(~(2 * place + 1)) * J))
        self.residual, self.pending, self.values = Poly(), Poly(), self._variables()

    def _replace(self, letter: int, value: Poly) -> None:
        for z in (z for z in self.z if (letter,) in z.terms):
            z.add((value * z.terms.pop((letter,))).terms.items())

    def _variables(self) -> dict[Word, Poly]:
        values = dict[Word, Poly]()
        for name, path in self.paths.items():
            word, centre = (self.certificate.model.letters[name],), self.certificate.centres[name]
            w = total(self.z[place] * step for place, step in path.items())
            values[word] = w * Ball.of(*centre) if word[0] >= 0 else w + centre[0]
            values[conjugate(word)] = values[word].conj()
        return values

    def word(self, letters: list[int]) -> Word:
        valid = all(type(n) is int and n >= 0 and (self.phasor[n // 2] or n % 2 == 0) for n in letters)
        require(valid and len(letters) <= LONGEST_WORD, "a word is not valid")
        return tuple(sorted([n if self.certificate.complex and self.phasor[n // 2] else ~n for n in letters]))

    def polynomial(self, terms: list[Any]) -> Poly:
        return Poly((self.word(word), Ball.of(number(re), number(im))) for word, re, im in terms)

    def spell(self, other: Cell) -> dict[Word, Poly]:
        """The letters of a frame on some of this cell's variables, in this cell's letters."""
        if not self.paths.keys() >= other.paths.keys():
            raise UnprovedError("a link is about a variable that one of its cells does not have")
        values = dict[Word, Poly]()
        for place, (name, parent, step) in enumerate(zip(other.names, other.parents, other.steps, strict=True)):
            own, base = self.paths[name], self.paths[other.names[parent]] if parent >= 0 else {}
            z = total(self.z[p] * ((own.get(p, 0) - base.get(p, 0)) / step) for p in own.keys() ^ base.keys())
            parts = [z] if not other.phasor[place] else [z, z.conj()] if self.certificate.complex else z.parts()
            values |= {other.word([2 * place + k]): part for k, part in enumerate(parts)}
        return values

    def radius(self, letter: int) -> Fraction:
        certificate, place = self.certificate, max(letter, ~letter) // 2
        name, parent, step = self.names[place], self.parents[place], self.steps[place]
        if not self.phasor[place]:
            return max(abs(end - certificate.centres[name][0]) for end in certificate.model.ranges[name]) / step
        return (certificate.reach[name] if parent < 0 else certificate.distance(name, self.names[parent])) / step

    def least(self) -> Fraction:
        """A lower bound on the real part of the residual, at any feasible point.

        A term r·m is at least -|r|·|m|, or 0 if m is a square and r ≥ 0. |m| is at most the product of its letters'
        radii. And where |z_i|^n_i are the highest pure powers here, |m| ≤ Σ (e_i/n_i)·|z_i|^n_i + 1 - Σ e_i/n_i.
        """
        terms = (self.residual + self.pending.substitute(self.values)).terms.items()
        merged = Poly((word, c) if word <= (other := conjugate(word)) else (other, c.conj()) for word, c in terms).terms
        constant, sizes, pure = merged.pop((), Ball(0)), [], dict[int, tuple[Word, int]]()
        for word, c in sorted(merged.items(), key=lambda term: len(term[0])):
            powers = Counter([letter if letter < 0 else letter & ~1 for letter in word])
            square = (real := word == conjugate(word)) and all(power % 2 == 0 for power in powers.values())
            size = abs(c.re) + (0 if real else abs(c.im)) + c.error
            sizes.append((word, powers, max(c.error - c.re, 0) if square else size))
            pure |= {min(powers): (word, c.re - c.error)} if square and len(powers) == 1 else {}
        radii = {n: math.ceil(self.radius(n) * UNIT) for n in {n for _, powers, _ in sizes for n in powers}}
        whole = math.lcm(*(len(word) for word, _ in pure.values()))  # all that follows is multiplied by this

        def priced(size: int, powers: dict[int, int]) -> int:
            return (size * math.prod(radii[n] ** e for n, e in powers.items()) >> BITS * sum(powers.values())) + 1

        direct, by_means, needed = 0, 0, Counter[int]()
        for word, powers, size in sizes:
            direct += (cost := priced(whole * size, powers))
            shares = {n: whole * e // len(pure[n][0]) if n in pure else 2 * whole for n, e in powers.items()}
            if sum(shares.values()) > whole:
                by_means += cost
            elif word != pure[min(powers)][0]:
                by_means += size * (whole - sum(shares.values()))
                needed.update({n: size * share for n, share in shares.items()})
        by_means += sum(priced(max(needed[n] - whole * have, 0), {n: len(word)}) for n, (word, have) in pure.items())
        return Fraction(whole * (constant.re - constant.error) - min(direct, by_means), whole * UNIT)


class Certificate:
    """Sums the residual, cell by cell. `reach` bounds each |W|, and `drops` the |W_j - W_i| across rated branches."""

    def __init__(self, model: Model, data: dict[str, Any]) -> None:
        self.model, self.complex, self.constant = model, bool(data["complex"]), Ball(0)
        self.centres = {name: tuple(map(number, data["centres"][name])) for name in model.letters}
        self.names = {word[0]: name for name, n in model.letters.items() for word in ((n,), conjugate((n,)))}
        centres = {name: Ball.of(*self.centres[name]) for name, n in model.letters.items() if n >= 0}
        self.reach = {name: model.ranges[name][1] * centre.inverse().size() for name, centre in centres.items()}
        self.drops = defaultdict[str, list[tuple[int, str]]](list)
        for end in model.ends.values():  # I = (own·c_i + mutual·c_j)·W_i + mutual·c_j·(W_j - W_i)
            i, j = f"V{end.bus}", f"V{end.other}"
            least = model.vmin[end.bus] if model.flow_limit == "apparent" else Fraction(model.flow_limit == "current")
            if finite(end.rate) and least:
                near, far = end.own * centres[i], end.mutual * centres[j]
                drop = math.ceil(UNIT * (end.rate / least + (near + far).size() * self.reach[i]) * far.inverse().size())
                self.drops[i].append((drop, j))
                self.drops[j].append((drop, i))
        # Turning all the voltages of an island changes no constraint, so the proof may take one W in each to be real.
        require(all(type(bus) is int for bus in data["anchors"]), "an anchor is not a bus number")
        self.anchors = {f"V{bus}" for bus in data["anchors"]}
        require(len({model.island[bus] for bus in data["anchors"]}) == len(self.anchors), "an island has two anchors")
        self.cells = {number: Cell(self, frame) for number, frame in enumerate(data["cells"])}
        self.homes = {tuple(sorted(names)): self.cells[cell] for cell, *names in data["homes"]}

    def distance(self, start: str, goal: str) -> Fraction:
        """A bound on |W_start - W_goal|: the sum of their sizes, or the shortest path, by Dijkstra's method."""
        queue, seen = [(0, start), (math.ceil(UNIT * (self.reach[start] + self.reach[goal])), goal)], set[str]()
        while (nearest := heapq.heappop(queue))[1] != goal:
            for drop, other in () if nearest[1] in seen else self.drops[nearest[1]]:
                heapq.heappush(queue, (nearest[0] + drop, other))
            seen.add(nearest[1])
        spend(len(seen) // 4)
        return Fraction(nearest[0], UNIT)

    def spread(self, polynomial: Poly) -> None:
        """Add a polynomial in the model's variables. Its terms in phasors go to one cell, and the rest one by one."""
        phasors = {self.names[letter] for word in polynomial.terms for letter in word if letter >= 0}
        self.constant += polynomial.terms.get((), Ball(0))
        for word, value in (term for term in polynomial.terms.items() if term[0]):
            names = tuple(sorted(phasors if word[0] >= 0 else map(self.names.__getitem__, word)))
            if names not in self.homes:
                raise UnprovedError(f"a term in {', '.join(names)!a:.100} has no cell in the proof")
            self.homes[names].pending.add([(word, value)])

    def subtract_squares(self, term: dict[str, Any]) -> None:
        """scale·g·Σ_k |Σ_a R_ak·w_a|² ≥ 0. A norm may stand as [[r + p, q], [q, r - p]] ⪰ 0, with twice the rows."""
        cell, name = None if term["cell"] is None else self.cells[term["cell"]], term["constraint"]
        kind, parts = ("nonnegative", [poly(1)]) if name is None else self.model.fact(name, "norm", "nonnegative")
        words = [cell.word(word) for word in term["words"]] if cell else [()]
        p = [part.substitute(cell.values) for part in parts] if cell else parts
        re, im = ([[math.floor(number(x) * UNIT) for x in row] for row in term[key]] for key in ("re", "im"))
        im, scale, size = im or [[0] * len(row) for row in re], number(term["scale"]), len(words)
        if kind == "norm" and len(re) == 2 * size:
            entries = {(0, 0): p[0] + p[1], (0, size): p[2], (size, 0): p[2], (size, size): p[0] - p[1]}
        else:
            entries = {(0, 0): p[0] * p[0] - p[1] * p[1] - p[2] * p[2] if p[2:] else p[0] * p[1] if p[1:] else p[0]}
        shaped = len(re) == len(im) == size * min(len(entries), 2) and len(set(map(len, re + im))) == 1
        require(shaped and scale >= 0, "a factor is not valid")
        spend(len(re) ** 2 * (1 + len(re[0]) // 8))

        def gram(a: int, b: int) -> Ball:
            real = sum(map(mul, re[a], re[b])) + sum(map(mul, im[a], im[b]))
            return Ball(real >> BITS, (sum(map(mul, im[a], re[b])) - sum(map(mul, re[a], im[b]))) >> BITS, 2)

        pairs = [(tuple(sorted(v + conjugate(w))), a, b) for a, v in enumerate(words) for b, w in enumerate(words)]
        for (i, j), entry in entries.items():
            product = entry * -scale * Poly((word, gram(i + a, j + b)) for word, a, b in pairs)
            cell.residual.add(product.terms.items()) if cell else self.spread(product)

    def add_equation(self, term: dict[str, Any]) -> None:
        pieces, multiplier = self.model.fact(term["constraint"], "zero")[1], term["multiplier"]
        if term["cell"] is None:
            for piece in pieces:
                self.spread(piece * number(multiplier))
        else:
            cell = self.cells[term["cell"]]
            cell.residual.add((total(pieces).substitute(cell.values) * cell.polynomial(multiplier)).terms.items())

    def add_link(self, term: dict[str, Any]) -> None:
        """One polynomial in a frame of shared variables, written in one cell, less the same written in another."""
        polynomial = (frame := Cell(self, term["frame"])).polynomial(term["multiplier"])
        for cell, signed in zip(term["cells"], (polynomial, -polynomial), strict=True):
            self.cells[cell].residual.add(signed.substitute(self.cells[cell].spell(frame)).terms.items())


def derive(proof: dict[str, Any], length: int) -> tuple[Model, Fraction]:
    """A bound that no feasible point goes below, given the model's assumptions. For infeasibility the cost is 0."""
    Poly.work, data = LEAST_WORK + WORK_PER_BYTE * length, proof["certificate"]
    model = Model(proof["case"], proof["options"], proof["assumed"])
    for name, bus, members in data["sums"]:
        model.add_sum(name, bus, members)
    for bus in model.buses:
        model.add_balance(bus)
    certificate = Certificate(model, data)
    steps: Sequence[Callable[[Any], None]] = (
        certificate.spread,
        certificate.subtract_squares,
        certificate.add_equation,
        certificate.add_link,
    )
    inputs = ([] if proof["infeasible"] else model.cost, data["squares"], data["equations"], data["links"])
    for step, term in ((step, term) for step, terms in zip(steps, inputs, strict=True) for term in terms):
        step(term)
    constant = Fraction(certificate.constant.re - certificate.constant.error, UNIT)
    return model, constant + sum(cell.least() for cell in certificate.cells.values())


def decimal(value: Fraction, rounded: Callable[[Fraction], int], places: int = 6) -> str:
    whole, rest = divmod(abs(digits := rounded(value * 10**places)), 10**places)
    return f"{'-' * (digits < 0)}{whole}.{rest:0{places}d}"


def judge(proof: dict[str, Any], length: int) -> tuple[bool, list[str]]:
    """Whether the claim is proved, and a report in which bounds are rounded down, and costs and violations up."""
    (model, bound), case = derive(proof, length), proof["case"]
    unit = {"cost": "$/h", "losses": "MW"}.get(proof["options"]["objective"], "MW^2")
    proved = bound > 0 if proof["infeasible"] else bound >= (claim := number(proof["lower_bound"]))
    if proof["infeasible"] and model.assumptions:
        raise UnprovedError("the proof assumes limits that the case does not set, and an empty box proves nothing")
    text = "exists" if proof["infeasible"] else f"costs less than {decimal(claim, math.floor)} {unit}"
    text += ", under assumptions" * bool(model.assumptions)
    lines = [
        f"{'NOT ' * (not proved)}PROVED: no feasible point {text}",
        f"case       {case.get('name')!a:.99}, {len(case['bus'])} buses, changes {case.get('changes', [])!a:.999}",
        f"options    {json.dumps(proof['options'])}",
    ]
    lines += [f"assumes    {text}" for text in sorted(model.assumptions) or ["nothing"]]
    lines += [f"derived    {decimal(bound, math.floor)} {unit}"] * (not proof["infeasible"])
    if proof["point"] is not None and not proof["infeasible"]:
        cost, violation = model.at_point(proof["point"])
        lines.append(f"point      {decimal(cost, math.ceil)} {unit}")
        lines.append(f"violation  {decimal(violation, math.ceil, 12)} p.u.")
        gap = f"{decimal(100 * (cost - claim) / abs(cost), math.ceil)}%" if abs(cost) > Fraction(1, 10**9) else "-"
        lines += [f"gap        {gap if violation * 10**6 <= 1 else 'none: the point is not feasible'}"] * proved
    return proved, lines


def read(path: str) -> tuple[dict[str, Any], int]:
    """The proof and its length."""
    with open(path, "rb") as file:
        text = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(LARGEST_FILE + 1)
    require(len(text) <= LARGEST_FILE, f"it is oversized: a proof has at most {LARGEST_FILE:,} bytes")
    proof = json.loads(text.removesuffix(b"\x1a"))
    require(isinstance(proof, dict) and proof.get("format") == FORMAT, "this is not a proof of lasserre-opf")
    require(proof.get("version") == VERSION, "its version is unknown to this verifier")
    require(type(proof.get("infeasible")) is bool, "its claim is not valid")
    return proof, len(text)


def main(path: str, about: Callable[[dict[str, Any]], None] = lambda proof: None) -> int:
    """`about` may raise UnprovedError if the proof is not about the case that was meant."""
    try:
        proof, length = read(path)
        about(proof)
        proved, lines = judge(proof, length)
    except UnprovedError as error:
        proved, lines = False, [f"NOT PROVED: {error}"]
    except (MalformedError, OSError, EOFError, zlib.error, LookupError, TypeError, ValueError, AttributeError,
            ArithmeticError, RecursionError, MemoryError) as error:  # fmt: skip
        cause = "" if isinstance(error, MalformedError | OSError) else f"it is damaged ({type(error).__name__}): "
        print(ascii(f"error: {path}: {cause}{error!s:.200}")[1:-1], file=sys.stderr)
        return 2
    print("\n  ".join(lines))
    return 0 if proved else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else print(__doc__, file=sys.stderr) or 2)
