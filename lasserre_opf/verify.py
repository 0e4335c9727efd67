"""Verify a proof about an AC optimal power flow problem:  python3 -I -S verify.py PROOF [--gap G]

The exit status is 0 if every claim of the file is proved, 1 if one is not, and 2 if the file is no proof. This program
stands alone, and computes only with integers and fractions. The manual's page "The proof format" is its specification.

Nothing in the file is taken on trust but the case that it is about. The rest only suggests where to look. In order:

1. Arithmetic   Balls that enclose complex numbers, and polynomials that have them as coefficients.
2. Reading      The whole file becomes typed records. A name in it can only select a thing that this program defines.
3. Facts        The constraints, and what follows from them: each is g ≥ 0 or h = 0 at every feasible point.
4. Lower bound  The cost, less multiples of the facts, is a residual so small that a simple estimate bounds it.
5. Upper bound  Within a tiny ball round the file's point, the equations have a solution and every limit holds.
6. The verdict
"""

from __future__ import annotations

import argparse
import copy
import gzip
import heapq
import itertools
import json
import math
import re
import sys
import textwrap
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from enum import Enum, IntEnum
from fractions import Fraction
from functools import lru_cache
from operator import mul
from typing import Any, NamedTuple, TypeGuard

FORMAT, VERSION = "lasserre-opf proof", 2


class MalformedError(Exception):
    """The file is not a proof that this program can judge."""


class UnprovedError(Exception):
    """A step of the proof follows by no rule."""


def require(condition: object, cause: str) -> None:
    if not condition:
        raise MalformedError(cause)


# These limits keep the time in proportion to the length of the file. No conclusion rests on them.
LARGEST_FILE = 2**28  # bytes, after unzipping
LEAST_WORK, WORK_PER_BYTE = 1_000_000, 8  # multiplications of balls
CHEAP_STEPS = 8  # steps on plain integers that count as one such multiplication
LONGEST_MONOMIAL = 8
HIGHEST_COST_DEGREE = 2 * LONGEST_MONOMIAL
DEEPEST_TREE = 200
LARGEST_COEFFICIENT = 2**2048  # in a ball's units


class Budget:
    """The work that a file may still ask for. Every step that can outgrow its part of the file is paid for first."""

    def __init__(self, length: int) -> None:
        self.left = LEAST_WORK + WORK_PER_BYTE * length

    def spend(self, work: int) -> None:
        self.left -= work
        require(self.left >= 0, "it is oversized: it asks for far more work than a proof of its length needs")


# ======================================================================================================================
# 1. Arithmetic
# ======================================================================================================================

BITS = 256
UNIT = 2**BITS
GRID = 2**80  # bounds are rounded outwards to multiples of 1/GRID, so that their denominators do not grow
ZERO = Fraction(0)

Limit = Fraction | float
"""A fraction, or ±math.inf for no limit. No other float takes part in any calculation."""


def finite(value: Limit) -> TypeGuard[Fraction]:
    return not isinstance(value, float)


def rounded_up(value: Fraction) -> Fraction:
    return Fraction(math.ceil(value * GRID), GRID)


def rounded_down(value: Fraction) -> Fraction:
    return Fraction(math.floor(value * GRID), GRID)


def root_above(value: Fraction) -> Fraction:
    """At least the square root."""
    return Fraction(math.isqrt(math.ceil(value * GRID**2)) + 1, GRID)


def in_units(value: Fraction | int) -> int:
    """Rounded down to whole units of 2^-BITS."""
    return (value.numerator << BITS) // value.denominator


class Ball:
    """Encloses a complex number, which lies within `error` of `re` + j·`im`. All three count units of 2^-BITS.

    Rounding both parts down moves a centre by less than 2 units, and rounding an error down loses less than 1.
    """

    __slots__ = ("error", "im", "re")

    def __init__(self, re: int, im: int = 0, error: int = 0) -> None:
        self.re, self.im, self.error = re, im, error

    @staticmethod
    def of(re: Fraction | int, im: Fraction | int = 0) -> Ball:
        return Ball(in_units(re), in_units(im), 2)

    def __add__(self, other: Ball) -> Ball:
        return Ball(self.re + other.re, self.im + other.im, self.error + other.error)

    def __neg__(self) -> Ball:
        return Ball(-self.re, -self.im, self.error)

    def __mul__(self, other: Ball) -> Ball:
        """(x + d)·(y + e) - x·y = (x + d)·e + y·d."""
        a, b, c, d = self.re, self.im, other.re, other.im
        error = (abs(a) + abs(b) + self.error) * other.error + (abs(c) + abs(d)) * self.error
        return Ball((a * c - b * d) >> BITS, (a * d + b * c) >> BITS, (error >> BITS) + 3)

    def conj(self) -> Ball:
        return Ball(self.re, -self.im, self.error)

    def inverse(self) -> Ball:
        """|1/z - 1/w| = |z - w| / (|z|·|w|)."""
        square = self.re**2 + self.im**2
        least = math.isqrt(square) - self.error
        require(least > 0, "the proof or its case divides by zero")
        return Ball(self.re * UNIT**2 // square, -self.im * UNIT**2 // square, self.error * UNIT**2 // least**2 + 3)

    def size(self) -> Fraction:
        """At least the absolute value."""
        return Fraction((math.isqrt(self.re**2 + self.im**2) + 1 + self.error) // (UNIT // GRID) + 1, GRID)

    def lowest(self) -> Fraction:
        """At most the real part."""
        return Fraction(self.re - self.error, UNIT)

    def highest(self) -> Fraction:
        """At least the real part."""
        return Fraction(self.re + self.error, UNIT)


ONE, J = Ball(UNIT), Ball(0, UNIT)
TAIL = Ball(0, 0, 1)  # the rest of a series, where that is below one unit


def arctan_of_inverse(n: int) -> Ball:
    """For n ≥ 5. The series alternates, so its tail is below the first term left out, which is below 5^-129."""
    return Ball.of(sum(Fraction((-1) ** k, (2 * k + 1) * n ** (2 * k + 1)) for k in range(64))) + TAIL


PI = Ball.of(16) * arctan_of_inverse(5) + Ball.of(-4) * arctan_of_inverse(239)  # Machin's formula


@lru_cache(maxsize=1024)
def turn(degrees: Fraction | int) -> Ball:
    """exp(j·degrees), by its series. With |x| ≤ π, the terms from x^90/90! on are together below one unit."""
    x = J * PI * Ball.of(Fraction((degrees + 180) % 360 - 180, 180))
    term = result = ONE
    for k in range(1, 90):
        term = term * x * Ball.of(Fraction(1, k))
        result += term
    return result + TAIL


Monomial = tuple[int, ...]
"""Symbols in rising order, repeated for powers. A symbol n < 0 is real. n ≥ 0 is complex, and n ^ 1 its conjugate."""


def complex_symbol(number: int) -> int:
    return 2 * number


def real_symbol(number: int) -> int:
    return -1 - number


def is_complex(symbol: int) -> bool:
    return symbol >= 0


def unconjugated(symbol: int) -> int:
    return symbol & ~1 if is_complex(symbol) else symbol


def conjugate(monomial: Monomial) -> Monomial:
    return tuple(sorted([symbol ^ 1 if symbol >= 0 else symbol for symbol in monomial]))


class Polynomial:
    """Encloses a polynomial, coefficient by coefficient. Only `add` changes one in place."""

    def __init__(self, terms: Iterable[tuple[Monomial, Ball]] = ()) -> None:
        self.terms: dict[Monomial, Ball] = {}
        self.add(terms)

    def add(self, terms: Iterable[tuple[Monomial, Ball]]) -> None:
        own = self.terms
        for monomial, value in terms:
            own[monomial] = own[monomial] + value if monomial in own else value

    def __add__(self, other: Operand) -> Polynomial:
        return total([self, polynomial(other)])

    def __neg__(self) -> Polynomial:
        return Polynomial([(monomial, -value) for monomial, value in self.terms.items()])

    def __sub__(self, other: Operand) -> Polynomial:
        return self + -polynomial(other)

    def __rsub__(self, other: Operand) -> Polynomial:
        return -self + other

    def __mul__(self, other: Operand) -> Polynomial:
        right = polynomial(other).terms.items()
        return Polynomial([(tuple(sorted(v + w)) if w else v, a * b) for v, a in self.terms.items() for w, b in right])

    def times(self, other: Operand, budget: Budget) -> Polynomial:
        """The product, where the file decides how large the factors are."""
        other = polynomial(other)
        budget.spend(len(self.terms) * len(other.terms))
        return self * other

    def conj(self) -> Polynomial:
        return Polynomial([(conjugate(monomial), value.conj()) for monomial, value in self.terms.items()])

    def real(self) -> Polynomial:
        return (self + self.conj()) * Ball(UNIT // 2)

    def imag(self) -> Polynomial:
        return (self - self.conj()) * Ball(0, -UNIT // 2)

    def abs2(self) -> Polynomial:
        return self * self.conj()

    def at(self, values: dict[int, Ball]) -> Ball:
        """Encloses its value wherever the symbols lie in these balls."""
        terms = (math.prod([values[symbol] for symbol in monomial], start=c) for monomial, c in self.terms.items())
        return sum(terms, Ball(0))


Operand = Polynomial | Ball | Fraction | int


def polynomial(value: Operand) -> Polynomial:
    if isinstance(value, Polynomial):
        return value
    return Polynomial([((), value if isinstance(value, Ball) else Ball.of(value))])


def of_symbol(symbol: int) -> Polynomial:
    return Polynomial([((symbol,), ONE)])


def total(parts: Iterable[Polynomial]) -> Polynomial:
    return Polynomial([term for part in parts for term in part.terms.items()])


class Substitution:
    """Replaces symbols by polynomials in other symbols, and remembers the image of each monomial."""

    def __init__(self, images: dict[int, Polynomial], budget: Budget) -> None:
        self._images: dict[Monomial, Polynomial] = {(): polynomial(ONE)}
        self._images |= {(symbol,): image for symbol, image in images.items()}
        self._budget = budget

    def _image(self, monomial: Monomial) -> Polynomial:
        if monomial not in self._images:
            if len(monomial) == 1:
                raise UnprovedError("a term is put in a cell that lacks one of its variables")
            self._images[monomial] = self._image(monomial[:-1]).times(self._image(monomial[-1:]), self._budget)
        return self._images[monomial]

    def __call__(self, original: Polynomial) -> Polynomial:
        self._budget.spend(len(original.terms))
        return total(self._image(monomial).times(value, self._budget) for monomial, value in original.terms.items())


# ======================================================================================================================
# 2. Reading: JSON values
# ======================================================================================================================


def read(path: str) -> tuple[Any, int]:
    """The file's JSON, and its length."""
    with open(path, "rb") as file:
        zipped = file.peek(2)[:2] == b"\x1f\x8b"
        text = (gzip.GzipFile(fileobj=file) if zipped else file).read(LARGEST_FILE + 1)
    require(len(text) <= LARGEST_FILE, f"it is oversized: a proof has at most {LARGEST_FILE:,} bytes")
    try:
        return json.loads(text.removesuffix(b"\x1a"), object_pairs_hook=without_repeated_keys), len(text)
    except (ValueError, RecursionError) as error:
        raise MalformedError(f"it is not JSON: {error}") from None


def without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A person might read the first of two values, where a program takes the last."""
    found = dict(pairs)
    require(len(found) == len(pairs), "a key is repeated")
    return found


def record(value: Any, what: str, keys: str, optional: str = "") -> dict[str, Any]:
    """An object with just these keys. One that this program does not know might be meant to change the problem."""
    require(type(value) is dict, f"{what} must be an object")
    needed = set(keys.split())
    if missing := needed - value.keys():
        raise MalformedError(f"{what} lacks the key {min(missing)!a}")
    if unknown := value.keys() - needed - set(optional.split()):
        raise MalformedError(f"{what} has the unknown key {min(unknown)!a:.40}")
    return value


def items(value: Any, what: str, length: int | None = None) -> list[Any]:
    require(type(value) is list, f"{what} must be a list")
    require(length is None or len(value) == length, f"{what} must have {length} entries")
    return value


def flag(value: Any, what: str) -> bool:
    require(type(value) is bool, f"{what} must be true or false")
    return value


def index(value: Any, what: str, count: int) -> int:
    require(type(value) is int and 0 <= value < count, f"{what} is out of range")
    return value


def number(value: Any, what: str) -> Fraction:
    """A number of the file means the nearest double, exactly."""
    require(type(value) in (int, float) and abs(value) <= sys.float_info.max, f"{what} must be a finite number")
    return Fraction(float(value))


# ======================================================================================================================
# 2. Reading: names
#
# The file cannot coin a name. Each must fit one of these patterns, where # is a whole number, and is then a `Name`.
# ======================================================================================================================


class Variable(Enum):
    """The numbers are a bus, a row of `gen` or of `dcline` from 1, or for a sum any two that are its own."""

    VOLTAGE = "V#"
    GENERATOR_P, GENERATOR_Q = "Pg#", "Qg#"
    DC_FROM_P, DC_FROM_Q, DC_TO_P, DC_TO_Q = "Pf#", "Qf#", "Pt#", "Qt#"
    P_COST, Q_COST, DC_COST = "Cp#", "Cq#", "Cdc#"
    GROWTH = "growth"
    CURRENT_SUM, P_SUM, Q_SUM = "I#_#", "Ps#_#", "Qs#_#"


class Member(Enum):
    """A term of a bus's balance."""

    FROM_END, TO_END, CURRENT_SUM = "branch # (#-#) from end", "branch # (#-#) to end", "I#_#"
    GENERATOR, DC_FROM, DC_TO, GROWING_LOAD, POWER_SUM = "g#", "f#", "t#", "load#", "s#_#"


class Subject(Enum):
    """What a fact can be about, besides a variable."""

    P_BALANCE, Q_BALANCE = "bus # P balance", "bus # Q balance"
    VOLTAGE, NO_CURRENT = "bus # voltage", "bus # current"
    GENERATOR_P, GENERATOR_Q, POWER_FACTOR = "generator # P", "generator # Q", "generator # power factor"
    DC_FROM_P, DC_FROM_Q = "DC line # from P", "DC line # from Q"
    DC_TO_P, DC_TO_Q, DC_LOSSES = "DC line # to P", "DC line # to Q", "DC line # losses"
    FROM_END, TO_END, ANGLE = "branch # (#-#) from end", "branch # (#-#) to end", "branch # (#-#) angle"
    LOW_VOLTAGE_CUT, HIGH_VOLTAGE_CUT = "branch # (#-#) low voltage cut", "branch # (#-#) high voltage cut"
    LOAD_FACTOR, SPLIT = "load factor", "split #"


class Aspect(Enum):
    """Tells apart the facts about one thing."""

    WHOLE, MIN, MAX, RANGE, FIXED = "", " min", " max", " range", " fixed"
    SUM, CEILING, SEGMENT, CURRENT_CUT, CURRENT_LIMIT = (
        " sum",
        " ceiling",
        " segment #",
        " current cut",
        " current limit",
    )


class Name(NamedTuple):
    """Members of different enumerations are never equal, so neither are names of different kinds."""

    kind: Variable | Member | Subject
    numbers: tuple[int, ...] = ()
    aspect: Aspect = Aspect.WHOLE

    def on(self, aspect: Aspect) -> Name:
        return Name(self.kind, self.numbers, aspect)

    def __hash__(self) -> int:
        """By text, whose hash no file can foresee. Numbers could be chosen to share one, which makes tables slow."""
        return hash(f"{self.numbers}{self.kind.value}{self.aspect.value}")

    def __str__(self) -> str:
        return (self.kind.value + self.aspect.value).replace("#", "{}").format(*self.numbers)


Patterns = dict[str, tuple[Variable | Member | Subject, Aspect]]
VARIABLES: Patterns = {kind.value: (kind, Aspect.WHOLE) for kind in Variable}
MEMBERS: Patterns = {kind.value: (kind, Aspect.WHOLE) for kind in Member}
FACTS: Patterns = {
    kind.value + aspect.value: (kind, aspect) for kinds in (Variable, Subject) for kind in kinds for aspect in Aspect
}
WHOLE_NUMBER = re.compile("0|[1-9][0-9]{0,59}")


def read_name(text: Any, what: str, patterns: Patterns) -> Name:
    require(type(text) is str and "#" not in text, f"{what} must be a name")
    pattern = WHOLE_NUMBER.sub("#", text)
    if pattern not in patterns:
        raise MalformedError(f"{what} cannot be {text!a:.100}")
    kind, aspect = patterns[pattern]
    return Name(kind, tuple(map(int, WHOLE_NUMBER.findall(text))), aspect)


# ======================================================================================================================
# 2. Reading: the case, as MATPOWER's optimal power flow reads it, in per unit
# ======================================================================================================================

LARGEST = Fraction(float(10**50))  # a limit beyond this is none, and any other number beyond it is refused
UNLIMITED_RATING = 10**10  # MVA
CONVEXITY_TOLERANCE = Fraction(1_000_001, 10**12)  # a little more than `solve` allows: a millionth of the largest cost
REFERENCE, ISOLATED = 3, 4  # types of buses
PIECEWISE_LINEAR, POLYNOMIAL = 1, 2  # models of costs


class BusColumn(IntEnum):
    BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)


class GenColumn(IntEnum):
    GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN, PC1, PC2 = range(12)


class BranchColumn(IntEnum):
    F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)


class DcColumn(IntEnum):
    F_BUS, T_BUS, BR_STATUS, PF, PT, QF, QT, VF, VT, PMIN, PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(17)


class CostColumn(IntEnum):
    MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)


LEAST_COLUMNS = {
    "bus": 13,
    "gen": 10,
    "branch": 11,
    "gencost": 4,
    "dcline": 17,
    "dclinecost": 4,
    "branch_g": 1,
    "branch_current": 1,
}


class Interval(NamedTuple):
    low: Limit
    high: Limit

    def size(self) -> Limit:
        return max(-self.low, self.high)


class Range(NamedTuple):
    """An interval with finite ends."""

    low: Fraction
    high: Fraction


class Row:
    """One row of a matrix. `position` counts from 1. Omitted columns hold zeros, as in MATPOWER."""

    def __init__(self, table: str, position: int, entries: list[Any]) -> None:
        self.position, self.entries, self._place = position, entries, f"{table} row {position}"

    def require(self, condition: object, cause: str) -> None:
        require(condition, f"{self._place}: {cause}")

    def limit(self, column: int) -> Limit:
        entry = self.entries[column] if column < len(self.entries) else 0
        if entry in ("Inf", "-Inf"):
            return float(entry)
        value = number(entry, f"{self._place}: column {column + 1}")
        return value if abs(value) <= LARGEST else math.inf if value > 0 else -math.inf

    def value(self, column: int) -> Fraction:
        value = self.limit(column)
        if not finite(value):
            raise MalformedError(f"{self._place}: column {column + 1} must be a finite number")
        return value

    def interval(self, low: IntEnum, high: IntEnum, base: Fraction | int = 1) -> Interval:
        least, most = self.limit(low), self.limit(high)
        self.require(least <= most and least < math.inf and most > -math.inf, f"no value meets {low.name}, {high.name}")
        return Interval(least / base, most / base)

    def rating(self, column: int, base: Fraction) -> Limit:
        rating = self.limit(column)
        self.require(rating >= 0, "a rating is negative")
        return rating / base if 0 < rating < UNLIMITED_RATING else math.inf


def read_matrix(case: dict[str, Any], table: str) -> list[Row]:
    matrix = [] if case.get(table) is None else items(case[table], table)
    rows = [Row(table, position, items(entries, f"a row of {table}")) for position, entries in enumerate(matrix, 1)]
    for row in rows:
        row.require(len(row.entries) == len(matrix[0]) >= LEAST_COLUMNS[table], "it has a wrong number of columns")
        valid = all(type(entry) in (int, float) or entry in ("Inf", "-Inf", "NaN") for entry in row.entries)
        row.require(valid, "it holds something that is not a number")
    return rows


class Options(NamedTuple):
    """`plan` is in MW. For the objective "margin", the loads at `buses` are multiplied by one factor, 1 + growth."""

    objective: str
    plan: list[Fraction] | None
    buses: list[int]
    flow_limit: str
    angle_limits: bool


def read_options(value: Any) -> Options:
    """They are printed whole, so they may hold nothing that has no effect."""
    data = record(value, "options", "objective plan flow_limit voltage_difference angle_limits", optional="buses")
    objective, plan = data["objective"], None
    require(objective in ("cost", "losses", "plan", "margin"), "its objective is unknown")
    require(data["flow_limit"] in ("apparent", "active", "current", "none"), "its flow_limit is unknown")
    require(data["voltage_difference"] is None, "it does not model limits on voltage differences")
    if data["plan"] is not None:
        plan = [number(power, "a planned power") for power in items(data["plan"], "the plan")]
        require(plan and objective == "plan", "a plan needs some powers, and the objective 'plan'")
    buses = items(data.get("buses", []), "the buses of a margin")
    require(bool(buses) == (objective == "margin"), "the option 'buses' goes with the objective 'margin'")
    require(all(type(bus) is int for bus in buses), "'buses' must be bus numbers")
    require(all(first < second for first, second in itertools.pairwise(sorted(buses))), "'buses' has a bus twice")
    return Options(objective, plan, buses, data["flow_limit"], flag(data["angle_limits"], "angle_limits"))


class Bus(NamedTuple):
    """`demand` and the admittance `shunt` each have a real and an imaginary part."""

    demand: tuple[Fraction, Fraction]
    shunt: tuple[Fraction, Fraction]
    vmin: Fraction
    vmax: Limit
    is_reference: bool


class End(NamedTuple):
    """One end of a branch. The current into it is `own`·V_bus + `mutual`·V_other.

    `rating` limits what the option `flow_limit` says, and `current_limit` the current besides.
    """

    member: Name
    bus: int
    other: int
    own: Ball
    mutual: Ball
    rating: Limit
    current_limit: Limit


class Window(NamedTuple):
    """low ≤ angle(V_source) - angle(V_target) ≤ high, in degrees. It is at most 180° wide."""

    branch: tuple[int, ...]
    source: int
    target: int
    low: Fraction
    high: Fraction


class Source(NamedTuple):
    """Anything that injects power at a bus, with the limits of its P and its Q."""

    member: Name
    bus: int
    limits: tuple[Interval, Interval]


class PolynomialCost(NamedTuple):
    """Σ coefficients[k]·power^k, for a power in MW or MVAr."""

    coefficients: list[Fraction]


class Curve(NamedTuple):
    """Segments that meet at the `knots`, for a power in p.u. Each lies on one of the `lines`, a slope and a level.

    The outer segments go on for ever. `first` is the first point's cost.
    """

    lines: list[tuple[Fraction, Fraction]]
    knots: list[Fraction]
    first: Fraction

    def overcharge(self, low: Fraction, high: Fraction) -> Fraction:
        """At least how far the highest line is above the curve between two powers. For a convex curve it is 0.

        A line can rise above the curve on the right of its segment, or on the left, which is the mirror image.
        """
        slopes = [slope for slope, _ in self.lines]
        mirrored = [-slope for slope in reversed(slopes)], [-knot for knot in reversed(self.knots)]
        return max(overshoot(slopes, self.knots, high), overshoot(*mirrored, -low))


def overshoot(slopes: list[Fraction], knots: list[Fraction], end: Fraction) -> Fraction:
    """At least how far a line rises above the later segments, up to `end`.

    A line leaves the curve at a knot. From there it gains at most what the slope falls short of the steepest so far.
    """
    edges = [min(knot, end) for knot in [*knots, end]]
    widths = [ZERO, *(right - left for left, right in itertools.pairwise(edges))]  # the first segment has no shortfall
    steepest = itertools.accumulate(slopes, max)
    shortfalls = ((most - slope) * width for most, slope, width in zip(steepest, slopes, widths, strict=True))
    return sum(map(rounded_up, shortfalls), ZERO)


class Generator(NamedTuple):
    """`output` is the case's PG in MW. `costs` price P, and then Q. A dispatchable load keeps Q = `q_per_p`·P."""

    row: int
    source: Source
    output: Fraction
    costs: list[PolynomialCost | Curve]
    q_per_p: Fraction | None


class DcLine(NamedTuple):
    """Draws a power p at its `start`, for which `costs` has one price or none, and delivers p - loss0 - loss1·p."""

    row: int
    start: Source
    finish: Source
    loss0: Fraction
    loss1: Fraction
    costs: list[PolynomialCost | Curve]


WIDEN = Fraction(1_000_000_001, 1_000_000_000)
"""Derived bounds are loosened by this factor, as a prover's must be that computes them in floating point."""


class Network:
    """What is in service: not switched off, and at no isolated bus. Only that needs to be valid."""

    def __init__(self, value: Any, options: Options) -> None:
        shown_only = "name changes notes bus_names flow_limit"
        case = record(value, "the case", "baseMVA bus gen branch", f"{' '.join(LEAST_COLUMNS)} unmodelled {shown_only}")
        require(case.get("unmodelled", []) == [], "its case has constraints or costs that are in none of its matrices")
        self.options, self.base = options, number(case["baseMVA"], "baseMVA")
        require(1 / LARGEST < self.base < LARGEST, "its baseMVA is out of range")
        self._rows = {table: read_matrix(case, table) for table in LEAST_COLUMNS}
        self._check_lengths()

        self.buses: dict[int, Bus] = {}
        self._isolated: set[int] = set()
        for row in self._rows["bus"]:
            self._read_bus(row)
        require(self.buses, "its case has no bus in service")
        self.ends: list[End] = []
        self.windows: list[Window] = []
        for row, buses in self._in_service("branch", BranchColumn.BR_STATUS, BranchColumn.F_BUS, BranchColumn.T_BUS):
            self._read_branch(row, *buses)
        self.generators = [
            self._read_generator(row, *buses)
            for row, buses in self._in_service("gen", GenColumn.GEN_STATUS, GenColumn.GEN_BUS)
        ]
        self.dc_lines = [
            self._read_dc_line(row, *buses)
            for row, buses in self._in_service("dcline", DcColumn.BR_STATUS, DcColumn.F_BUS, DcColumn.T_BUS)
        ]
        self.ends_at: dict[int, list[End]] = {bus: [] for bus in self.buses}
        for end in self.ends:
            self.ends_at[end.bus].append(end)
        self.island = self._islands()
        # With one reference, an island's angles may all turn together. A second would fix a difference of angles.
        references = [self.island[number] for number, bus in self.buses.items() if bus.is_reference]
        require(len(set(references)) == len(references), "it does not model several reference buses in one island")
        require(all(bus in self.buses and any(self.buses[bus].demand) for bus in options.buses), "a bus has no load")

    def _check_lengths(self) -> None:
        count = {table: len(rows) for table, rows in self._rows.items()}
        require(count["gencost"] in (0, count["gen"], 2 * count["gen"]), "gencost has a wrong number of rows")
        require(count["gencost"] or self.options.objective != "cost", "its case has no gencost")
        require(not count["dcline"] or count["dclinecost"] in (0, count["dcline"]), "dclinecost does not fit dcline")
        for table in ("branch_g", "branch_current"):
            fits = count[table] == count["branch"] and all(len(row.entries) == 1 for row in self._rows[table])
            require(fits or not count[table], f"{table} must hold one number for each branch")
        require(len(self.options.plan or ()) <= count["gen"], "the plan has more powers than the case has generators")

    def _read_bus(self, row: Row) -> None:
        label, kind = row.value(BusColumn.BUS_I), row.value(BusColumn.BUS_TYPE)
        row.require(label >= 0 and label.denominator == 1, "its number must be whole, and not negative")
        row.require(label not in self.buses and label not in self._isolated, "its number is that of an earlier bus")
        row.require(kind in (1, 2, REFERENCE, ISOLATED), "its type must be 1, 2, 3 or 4")
        if kind == ISOLATED:
            self._isolated.add(int(label))
            return
        vmin, vmax = row.interval(BusColumn.VMIN, BusColumn.VMAX)
        row.require(vmax > 0, "VMAX must be positive")
        for column in (BusColumn.VM, BusColumn.VA):  # unused, but `solve` refuses them unless they are finite
            row.value(column)
        self.buses[int(label)] = Bus(
            demand=(row.value(BusColumn.PD) / self.base, row.value(BusColumn.QD) / self.base),
            shunt=(row.value(BusColumn.GS) / self.base, row.value(BusColumn.BS) / self.base),
            vmin=max(vmin, ZERO) if finite(vmin) else ZERO,
            vmax=vmax,
            is_reference=kind == REFERENCE,
        )

    def _in_service(self, table: str, status: int, *bus_columns: int) -> Iterator[tuple[Row, list[int]]]:
        for row in self._rows[table]:
            labels = [row.value(column) for column in bus_columns]
            row.require(all(label in self.buses or label in self._isolated for label in labels), "its bus is unknown")
            row.require(table != "branch" or row.value(status) in (0, 1), "its status must be 0 or 1")
            if row.value(status) > 0 and all(label in self.buses for label in labels):
                yield row, [int(label) for label in labels]

    def _read_branch(self, row: Row, source: int, target: int) -> None:
        """A π section, behind an ideal transformer at the from end."""
        series = Ball.of(row.value(BranchColumn.BR_R), row.value(BranchColumn.BR_X)).inverse()
        conductance = self._rows["branch_g"][row.position - 1].value(0) if self._rows["branch_g"] else ZERO
        own = series + Ball.of(conductance / 2, row.value(BranchColumn.BR_B) / 2)
        ratio, shift = row.value(BranchColumn.TAP) or Fraction(1), row.value(BranchColumn.SHIFT)
        behind_tap, mutual = own * Ball.of(ratio**-2), series * Ball.of(-1 / ratio)
        row.require(behind_tap.size() + own.size() + 2 * mutual.size() < LARGEST, "its admittance is too large")

        rating = row.rating(BranchColumn.RATE_A, self.base)
        currents = self._rows["branch_current"]
        current_limit = currents[row.position - 1].rating(0, self.base) if currents else math.inf
        limits = (math.inf, math.inf) if self.options.flow_limit == "none" else (rating, current_limit)
        branch = (row.position, source, target)
        self.ends.append(End(Name(Member.FROM_END, branch), source, target, behind_tap, mutual * turn(shift), *limits))
        self.ends.append(End(Name(Member.TO_END, branch), target, source, own, mutual * turn(-shift), *limits))

        low, high = row.interval(BranchColumn.ANGMIN, BranchColumn.ANGMAX)
        if not self.options.angle_limits or low == high == 0 or (low <= -360 and high >= 360):
            return
        if not (finite(low) and finite(high) and -360 <= low < high <= 360 and high - low <= 180):
            raise MalformedError(f"it does not model the angle limits of branch {row.position} ({source}-{target})")
        self.windows.append(Window(branch, source, target, low, high))

    def _read_generator(self, row: Row, bus: int) -> Generator:
        has_curve = row.limit(GenColumn.PC1) or row.limit(GenColumn.PC2)
        require(not has_curve, f"it does not model the capability curve of generator {row.position}")
        p = row.interval(GenColumn.PMIN, GenColumn.PMAX, self.base)
        q = row.interval(GenColumn.QMIN, GenColumn.QMAX, self.base)
        row.value(GenColumn.QG)  # unused, but `solve` refuses it unless it is finite
        q_per_p = None
        if p.low < 0 == p.high and (q.low == 0) != (q.high == 0):  # a dispatchable load, with a fixed power factor
            q_per_p = (row.value(GenColumn.QMIN) + row.value(GenColumn.QMAX)) / row.value(GenColumn.PMIN)
        costs = [self._read_cost(cost) for cost in self._rows["gencost"][row.position - 1 :: len(self._rows["gen"])]]
        source = Source(Name(Member.GENERATOR, (row.position,)), bus, (p, q))
        return Generator(row.position, source, row.value(GenColumn.PG), costs, q_per_p)

    def _read_dc_line(self, row: Row, source: int, target: int) -> DcLine:
        """As MATPOWER's toggle_dcline: a negative limit applies at the to end, to (1 - loss1)·p - loss0."""
        loss0, loss1 = row.value(DcColumn.LOSS0) / self.base, row.value(DcColumn.LOSS1)
        row.require(loss1 < 1, "LOSS1 must be below 1")
        given = row.interval(DcColumn.PMIN, DcColumn.PMAX, self.base)
        drawn = Interval(*(limit if limit >= 0 else (limit + loss0) / (1 - loss1) for limit in given))
        row.require(drawn.low <= drawn.high, "with its losses, no flow lies between PMIN and PMAX")
        delivered = WIDEN * (abs(loss0) + (1 + abs(loss1)) * drawn.size())  # no limit, but a bound that follows
        at_start = Interval(-drawn.high, -drawn.low), row.interval(DcColumn.QMINF, DcColumn.QMAXF, self.base)
        at_finish = Interval(-delivered, delivered), row.interval(DcColumn.QMINT, DcColumn.QMAXT, self.base)
        return DcLine(
            row.position,
            Source(Name(Member.DC_FROM, (row.position,)), source, at_start),
            Source(Name(Member.DC_TO, (row.position,)), target, at_finish),
            loss0,
            loss1,
            [self._read_cost(cost) for cost in self._rows["dclinecost"][row.position - 1 : row.position]],
        )

    def _read_cost(self, row: Row) -> PolynomialCost | Curve:
        model, count = row.value(CostColumn.MODEL), row.value(CostColumn.NCOST)
        row.require(model in (PIECEWISE_LINEAR, POLYNOMIAL), "MODEL must be 1 or 2")
        least, length = (0, count) if model == POLYNOMIAL else (2, 2 * count)
        valid = count.denominator == 1 and count >= least and CostColumn.COST + length <= len(row.entries)
        row.require(valid, "NCOST does not fit the row")
        data = [row.value(CostColumn.COST + k) for k in range(int(length))]
        if model == POLYNOMIAL:
            coefficients = list(itertools.dropwhile(lambda coefficient: coefficient == 0, data))[::-1]
            modelled = len(coefficients) <= HIGHEST_COST_DEGREE + 1 or self.options.objective != "cost"
            require(modelled, f"it does not model costs of a degree above {HIGHEST_COST_DEGREE}")
            return PolynomialCost(coefficients)
        powers, costs = data[::2], data[1::2]
        widths = [right - left for left, right in itertools.pairwise(powers)]
        row.require(min(widths) * LARGEST >= 1, "its powers must rise from point to point")
        slopes = [(costs[k + 1] - costs[k]) / width for k, width in enumerate(widths)]
        lines = [(slope * self.base, costs[k] - slope * powers[k]) for k, slope in enumerate(slopes)]
        curve = Curve(lines, [power / self.base for power in powers[1:-1]], costs[0])
        # MATPOWER charges the highest of the segments' lines, which is the curve only if that is convex.
        rise = curve.overcharge(powers[0] / self.base, powers[-1] / self.base)
        row.require(rise <= CONVEXITY_TOLERANCE * max(map(abs, costs)), "the piecewise-linear cost is not convex")
        return curve

    def _islands(self) -> dict[int, int]:
        """For each bus, the first bus that AC branches connect it to."""
        island: dict[int, int] = {}
        for start in self.buses:
            waiting = [start]
            while waiting:
                bus = waiting.pop()
                if bus not in island:
                    island[bus] = start
                    waiting += [end.other for end in self.ends_at[bus]]
        return island


# ======================================================================================================================
# 2. Reading: certificates, the tree and the claims
# ======================================================================================================================

PHASORS = (Variable.VOLTAGE, Variable.CURRENT_SUM)
Terms = list[tuple[Monomial, Ball]]


class Frame(NamedTuple):
    """A coordinate z for each of some variables: x = centre + step·z, or V = centre·W with W = W_parent + step·z.

    A parent is an earlier place, or None for W_parent = 0. So the map is triangular, and every point has coordinates.
    Each of `solved` is a linear relation, and the place of a coordinate that it gives in terms of the others.
    """

    variables: list[Name]
    parents: list[int | None]
    steps: list[Fraction]
    solved: list[tuple[Name, int]]


class Squares(NamedTuple):
    """scale·Σ_k |Σ_a R_ak·monomial_a|², to multiply the product of `constraints`. R = re + j·im, in a ball's units."""

    constraints: list[Name]
    cell: int | None
    monomials: list[Monomial]
    scale: Fraction
    re: list[list[int]]
    im: list[list[int]]


class Multiple(NamedTuple):
    """A polynomial of a cell, or with no cell a number, to multiply an equation."""

    constraint: Name
    cell: int | None
    multiplier: Terms


class Link(NamedTuple):
    """A polynomial in the coordinates of a frame whose variables two cells share."""

    cells: list[int]
    frame: Frame
    multiplier: Terms


class Sum(NamedTuple):
    member: Name
    bus: int
    members: list[Name]


class Certificate(NamedTuple):
    """A leaf of the tree. If it is a `ray`, it bounds 0 in place of the cost, to show that there is no feasible point.

    The symbols of a phasor's coordinate are z and conj(z) if it `is_complex`, and otherwise Re z and Im z.
    `homes` say in which cell to put the terms in some variables, where a multiplier has no cell.
    """

    ray: bool
    is_complex: bool
    anchors: list[int]
    sums: list[Sum]
    centres: dict[Name, tuple[Fraction, Fraction]]
    cells: list[Frame]
    homes: list[tuple[list[Name], int]]
    squares: list[Squares]
    multiples: list[Multiple]
    links: list[Link]


class SplitTerm(NamedTuple):
    """Re(coefficient·Π plain·Π conj(conjugated))."""

    plain: list[Name]
    conjugated: list[Name]
    coefficient: Ball


class Split(NamedTuple):
    """With p the sum of the `terms`, one side of the tree assumes p ≥ 0 and the other -p ≥ 0."""

    terms: list[SplitTerm]
    nonnegative: Tree
    nonpositive: Tree


class Trimming(NamedTuple):
    """For each fact g ≥ 0 and number t of `trims`, the certificate covers g ≥ t. The `rest` assumes each t - g ≥ 0."""

    certificate: Certificate
    trims: list[tuple[Name, Fraction]]
    rest: Tree


Tree = Certificate | Split | Trimming


def coordinate_symbol(place: int, part: int, is_complex_phasor: bool) -> int:
    """`part` is 0 for z or Re z, and 1 for conj(z) or Im z."""
    return complex_symbol(place) + part if is_complex_phasor else real_symbol(2 * place + part)


def read_variables(value: Any, what: str) -> list[Name]:
    return [read_name(text, "a variable", VARIABLES) for text in items(value, what)]


def read_fact_name(text: Any) -> Name:
    return read_name(text, "a constraint", FACTS)


def read_frame(value: Any) -> Frame:
    data = record(value, "a frame", "variables parents steps solved")
    variables = read_variables(data["variables"], "a frame's variables")
    require(len(set(variables)) == len(variables), "a frame has a variable twice")
    parents: list[int | None] = []
    for place, parent in enumerate(items(data["parents"], "a frame's parents", len(variables))):
        if type(parent) is int and parent == -1:
            parents.append(None)
        else:
            parents.append(index(parent, "a parent", place))
            require(variables[place].kind in PHASORS and variables[parent].kind in PHASORS, "a parent needs phasors")
    steps = [number(step, "a step") for step in items(data["steps"], "a frame's steps", len(variables))]
    require(all(step > 0 for step in steps), "a step must be positive")
    pairs = [items(pair, "a solved relation", 2) for pair in items(data["solved"], "solved")]
    solved = [(read_fact_name(text), index(place, "a solved place", len(variables))) for text, place in pairs]
    return Frame(variables, parents, steps, solved)


def read_monomial(value: Any, frame: Frame, is_complex: bool) -> Monomial:
    """The file writes the two parts of the coordinate at place p as 2p and 2p + 1. A real variable has no second."""
    require(len(items(value, "a monomial")) <= LONGEST_MONOMIAL, "a monomial is too long")
    symbols = []
    for entry in value:
        place, part = divmod(index(entry, "a coordinate", 2 * len(frame.variables)), 2)
        is_phasor = frame.variables[place].kind in PHASORS
        require(is_phasor or part == 0, "a real variable has only one coordinate")
        symbols.append(coordinate_symbol(place, part, is_complex and is_phasor))
    return tuple(sorted(symbols))


def read_coefficient(re: Any, im: Any) -> Ball:
    return Ball.of(number(re, "a coefficient"), number(im, "a coefficient"))


def read_terms(value: Any, frame: Frame, is_complex: bool) -> Terms:
    terms = [items(term, "a term", 3) for term in items(value, "a multiplier")]
    return [(read_monomial(monomial, frame, is_complex), read_coefficient(re, im)) for monomial, re, im in terms]


def read_factor(value: Any) -> list[list[int]]:
    """Any matrix R makes a sum of squares, so it does no harm to round it."""
    rows = [items(row, "a factor's row") for row in items(value, "a factor")]
    return [[in_units(number(entry, "a factor's entry")) for entry in row] for row in rows]


def read_squares(value: Any, cells: list[Frame], is_complex: bool) -> Squares:
    data = record(value, "a sum of squares", "constraint cell words scale re im")
    if type(data["constraint"]) is list:
        texts = items(data["constraint"], "a product of constraints", 2)
    else:
        texts = [] if data["constraint"] is None else [data["constraint"]]
    if data["cell"] is None:
        require(data["words"] == [[]], "with no cell, the only monomial is 1")
        cell, monomials = None, list[Monomial]([()])
    else:
        cell = index(data["cell"], "a cell", len(cells))
        monomials = [read_monomial(entry, cells[cell], is_complex) for entry in items(data["words"], "words")]
    scale, re = number(data["scale"], "a scale"), read_factor(data["re"])
    im = read_factor(data["im"]) or [[0] * len(row) for row in re]
    require(scale >= 0, "a scale must not be negative")
    require(len(re) == len(im) and len(set(map(len, re + im))) == 1, "a factor must be a matrix")
    return Squares([read_fact_name(text) for text in texts], cell, monomials, scale, re, im)


def read_multiple(value: Any, cells: list[Frame], is_complex: bool) -> Multiple:
    data = record(value, "an equation", "constraint cell multiplier")
    constraint = read_fact_name(data["constraint"])
    if data["cell"] is None:
        return Multiple(constraint, None, [((), read_coefficient(data["multiplier"], 0))])
    cell = index(data["cell"], "a cell", len(cells))
    return Multiple(constraint, cell, read_terms(data["multiplier"], cells[cell], is_complex))


def read_link(value: Any, cells: list[Frame], is_complex: bool) -> Link:
    data = record(value, "a link", "cells frame multiplier")
    frame = read_frame(data["frame"])
    require(not frame.solved, "a link's frame solves no relation")
    pair = [index(cell, "a cell", len(cells)) for cell in items(data["cells"], "a link's cells", 2)]
    return Link(pair, frame, read_terms(data["multiplier"], frame, is_complex))


def read_bus_number(value: Any, what: str, network: Network) -> int:
    require(type(value) is int and value in network.buses, f"{what} must be the number of a bus in service")
    return value


def read_sum(value: Any, network: Network) -> Sum:
    text, bus, texts = items(value, "a sum", 3)
    member = read_name(text, "a sum's name", MEMBERS)
    members = [read_name(text, "a sum's member", MEMBERS) for text in items(texts, "a sum's members")]
    require(member.kind in (Member.CURRENT_SUM, Member.POWER_SUM) and members, f"{member} is no sum")
    return Sum(member, read_bus_number(bus, "a sum's bus", network), members)


def by_variable(value: Any, what: str) -> Iterator[tuple[Name, Any]]:
    require(type(value) is dict, f"{what} must be an object")
    return ((read_name(text, f"a key of {what}", VARIABLES), entry) for text, entry in value.items())


CERTIFICATE_KEYS = "complex anchors sums centres cells homes squares equations links"


def read_certificate(data: dict[str, Any], ray: bool, network: Network) -> Certificate:
    is_complex = flag(data["complex"], "complex")
    anchors = [read_bus_number(bus, "an anchor", network) for bus in items(data["anchors"], "anchors")]
    require(len({network.island[bus] for bus in anchors}) == len(anchors), "an island has two anchors")
    centres = {}
    for name, centre in by_variable(data["centres"], "centres"):
        re, im = items(centre, "a centre", 2)
        centres[name] = (number(re, "a centre"), number(im, "a centre"))
    cells = [read_frame(frame) for frame in items(data["cells"], "cells")]
    homes = []
    for home in items(data["homes"], "homes"):
        require(items(home, "a home"), "a home must name its cell")
        homes.append((read_variables(home[1:], "a home"), index(home[0], "a cell", len(cells))))
    return Certificate(
        ray,
        is_complex,
        anchors,
        [read_sum(entry, network) for entry in items(data["sums"], "sums")],
        centres,
        cells,
        homes,
        [read_squares(entry, cells, is_complex) for entry in items(data["squares"], "squares")],
        [read_multiple(entry, cells, is_complex) for entry in items(data["equations"], "equations")],
        [read_link(entry, cells, is_complex) for entry in items(data["links"], "links")],
    )


def read_leaf(value: Any, network: Network) -> Certificate:
    data = record(value, "a certificate", f"ray {CERTIFICATE_KEYS}")
    return read_certificate(data, flag(data["ray"], "ray"), network)


def read_split_term(value: Any, network: Network) -> SplitTerm:
    """Anchors turn an island's voltages together. A term must not notice, so it has as many V as conj(V) of each."""
    plain, conjugated, re, im = items(value, "a term of a split", 4)
    sides = [read_variables(names, "a term's variables") for names in (plain, conjugated)]
    require(len(plain) + len(conjugated) <= LONGEST_MONOMIAL, "a monomial is too long")
    islands = []
    for side in sides:
        buses = [name.numbers[0] for name in side if name.kind is Variable.VOLTAGE]
        islands.append(sorted(network.island[read_bus_number(bus, "a split's voltage", network)] for bus in buses))
    require(islands[0] == islands[1], "a split must not change when the voltages of an island turn together")
    return SplitTerm(sides[0], sides[1], read_coefficient(re, im))


def read_tree(value: Any, network: Network, depth: int = 0) -> Tree:
    require(depth <= DEEPEST_TREE, f"it is oversized: a tree is at most {DEEPEST_TREE} levels deep")
    if type(value) is dict and "split" in value:
        data = record(value, "a split", "split nonnegative nonpositive")
        terms = [read_split_term(term, network) for term in items(data["split"], "a split")]
        return Split(terms, *(read_tree(data[side], network, depth + 1) for side in ("nonnegative", "nonpositive")))
    if type(value) is dict and "trims" in value:
        data = record(value, "a trimming", "certificate trims rest")
        pairs = [items(pair, "a trim", 2) for pair in items(data["trims"], "trims")]
        trims = [(read_fact_name(text), number(slack, "a trim's slack")) for text, slack in pairs]
        require(all(slack >= 0 for _, slack in trims), "a trim's slack must not be negative")
        return Trimming(read_leaf(data["certificate"], network), trims, read_tree(data["rest"], network, depth + 1))
    return read_leaf(value, network)


class Assumed(NamedTuple):
    """In p.u.: how large a voltage or a power is taken to be at most, if nothing in the case bounds it."""

    voltage: Fraction
    power: Fraction


LEAST_ASSUMED = Assumed(Fraction(2), Fraction(1000))
"""Any bound holds in a box so small that it is empty, so a file may not assume less than `solve` does."""


def read_assumed(value: Any) -> Assumed:
    data = record(value, "assumed", "voltage power")
    assumed = Assumed(number(data["voltage"], "the assumed voltage"), number(data["power"], "the assumed power"))
    for size, least in zip(assumed, LEAST_ASSUMED, strict=True):
        require(least <= size <= LARGEST, "it must allow at least 2 p.u. of voltage and 1000 p.u. of power")
    return assumed


class Scale(NamedTuple):
    """A piecewise-linear cost is offset + unit·height. The height is given a range of at least ±`reach`."""

    offset: Fraction
    unit: Fraction
    reach: Fraction


def read_scales(value: Any) -> dict[Name, Scale]:
    scales = {}
    for name, entries in by_variable(value, "cost_scales"):
        scales[name] = Scale(*(number(entry, "a cost's scale") for entry in items(entries, "a cost's scale", 3)))
        require(scales[name].unit > 0, "a cost's unit must be positive")
    return scales


Point = dict[Name, list[Fraction]]
"""Each variable's real part, and a phasor's imaginary part."""


def read_point(value: Any) -> Point:
    """Each part is a list of numbers to add up, since one double is not exact enough."""
    point = {}
    for name, parts in by_variable(value, "the point"):
        lists = [
            items(part, "a part") for part in items(parts, f"the value of {name}", 2 if name.kind in PHASORS else 1)
        ]
        point[name] = [sum((number(summand, f"the value of {name}") for summand in part), ZERO) for part in lists]
    return point


class Statement(NamedTuple):
    """The problem that a proof is about."""

    network: Network
    assumed: Assumed
    scales: dict[Name, Scale]


def read_statement(data: dict[str, Any]) -> Statement:
    network = Network(data["case"], read_options(data["options"]))
    return Statement(network, read_assumed(data["assumed"]), read_scales(data.get("cost_scales", {})))


class Proof(NamedTuple):
    """It claims each bound that it has, and perhaps that the problem is `infeasible`."""

    version: int
    statement: Statement
    lower_bound: Fraction | None
    upper_bound: Fraction | None
    infeasible: bool
    tree: Tree
    point: Point | None


def read_proof(data: Any) -> Proof:
    require(type(data) is dict and data.get("format") == FORMAT, "this is not a proof of lasserre-opf")
    version = data.get("version")
    require(type(version) is int and 1 <= version <= VERSION, "its version is unknown to this verifier")
    keys = "format version lower_bound infeasible case options assumed point certificate"
    if version == 1:
        record(data, "the proof", keys)
    else:
        record(data, "the proof", f"{keys} upper_bound", optional="cost_scales")
    statement, infeasible = read_statement(data), flag(data["infeasible"], "infeasible")
    lower, upper = (None if data.get(key) is None else number(data[key], key) for key in ("lower_bound", "upper_bound"))
    require(infeasible or lower is not None, "it claims neither a lower bound nor infeasibility")
    point = None if data["point"] is None else read_point(data["point"])
    if version == 1:  # one leaf, which is a ray if the claim needs one
        leaf = record(data["certificate"], "the certificate", CERTIFICATE_KEYS)
        tree: Tree = read_certificate(leaf, infeasible, statement.network)
    else:
        tree = read_tree(data["certificate"], statement.network)
    return Proof(version, statement, lower, upper, infeasible, tree, point)


# ======================================================================================================================
# 3. Facts: bounds on the variables
# ======================================================================================================================


class Bounds:
    """What holds at every feasible point, given the assumptions, also where the case sets no limit.

    `voltage` bounds |V| at each bus, and `exchange` |S| at each branch end. `powers` are the ranges of each source's P
    and Q. The buses in `assumed_voltages`, and the sources in `assumed_powers`, have a bound that is only assumed.
    """

    def __init__(self, network: Network, sources: list[Source], assumed: Assumed) -> None:
        self._network, self._assumed = network, assumed
        self._sources_at: dict[int, list[Source]] = {bus: [] for bus in network.buses}
        for source in sources:
            self._sources_at[source.bus].append(source)

        derived = {number: bus.vmax for number, bus in network.buses.items()}
        for bus in network.buses:
            if not finite(derived[bus]):
                derived[bus] = self._implied_voltage(bus, derived)
        most = max(assumed.voltage, *(2 * bus.vmin for bus in network.buses.values()))
        self.voltage = {bus: bound if finite(bound) else most for bus, bound in derived.items()}
        self.assumed_voltages = {bus: most for bus, bound in derived.items() if not finite(bound)}

        self.exchange = {end.member: self._exchange(end) for end in network.ends}
        self.powers: dict[Name, list[Range]] = {source.member: [] for source in sources}
        self.assumed_powers: dict[Source, Fraction] = {}
        for bus in network.buses:
            self._bound_powers(bus)

    def _implied_voltage(self, bus: int, known: dict[int, Limit]) -> Limit:
        """S = V·conj(Y·V + Σ mutual·V_other) gives |Y|·|V|² - |V|·Σ |mutual|·|V_other| ≤ |S|. This is its root."""
        data, ends = self._network.buses[bus], self._network.ends_at[bus]
        admittance = sum((end.own for end in ends), Ball.of(*data.shunt))
        outputs = [limits.size() for source in self._sources_at[bus] for limits in source.limits]
        power = Ball.of(*data.demand).size() + sum(rounded_up(x) if finite(x) else x for x in outputs)
        pull = sum((end.mutual.size() * known[end.other] for end in ends), ZERO)
        if not (finite(power) and finite(pull) and admittance.size() > Fraction(1, 2**60)):
            return math.inf
        impedance = admittance.inverse().size()
        root = (pull * impedance + root_above((pull * impedance) ** 2 + 4 * power * impedance)) / 2
        return rounded_up(WIDEN * root) if root < LARGEST else math.inf

    def current(self, end: End) -> Fraction:
        """A bound on |I| from the two voltages."""
        return end.own.size() * self.voltage[end.bus] + end.mutual.size() * self.voltage[end.other]

    def _exchange(self, end: End) -> Fraction:
        bound = WIDEN * self.voltage[end.bus] * self.current(end)
        return (
            min(bound, end.rating) if self._network.options.flow_limit == "apparent" and finite(end.rating) else bound
        )

    def _bound_powers(self, bus: int) -> None:
        """A source can inject no more than the load, the shunt, the branches and the other sources can take."""
        data, sources = self._network.buses[bus], self._sources_at[bus]
        passive = Ball.of(*data.demand).size() + Ball.of(*data.shunt).size() * self.voltage[bus] ** 2
        passive += sum(self.exchange[end.member] for end in self._network.ends_at[bus])
        for part in (0, 1):
            supplies = sums_of_the_others([max(source.limits[part].high, ZERO) for source in sources])
            intakes = sums_of_the_others([max(-source.limits[part].low, ZERO) for source in sources])
            for source, supply, intake in zip(sources, supplies, intakes, strict=True):
                low = max(source.limits[part].low, -WIDEN * (passive + supply))
                high = min(source.limits[part].high, WIDEN * (passive + intake))
                self.powers[source.member].append(self._closed(source, low, high))

    def _closed(self, source: Source, low: Limit, high: Limit) -> Range:
        if finite(low) and finite(high):
            return Range(low, high)
        known = max((abs(end) for end in (low, high) if finite(end)), default=ZERO)
        reach = self._assumed.power if known < self._assumed.power else 2 * known
        self.assumed_powers[source] = min(reach, self.assumed_powers.get(source, reach))
        return Range(low if finite(low) else -reach, high if finite(high) else reach)


def sums_of_the_others(values: list[Limit]) -> list[Limit]:
    """For each value, at least the sum of all the others. None is negative."""
    rounded = [rounded_up(value) if finite(value) else value for value in values]
    before = list(itertools.accumulate([ZERO, *rounded]))
    after = list(itertools.accumulate([ZERO, *reversed(rounded)]))[::-1]
    return [before[k] + after[k + 1] for k in range(len(values))]


def growing_loads(network: Network, most: Limit) -> list[Source]:
    """A load that grows by a share between -1 and `most` is its usual demand, and a source of -growth·demand."""

    def limits(demand: Fraction) -> Interval:
        if demand == 0:
            return Interval(ZERO, ZERO)
        largest = WIDEN * most * abs(demand) if finite(most) else math.inf
        return Interval(-largest, demand) if demand > 0 else Interval(demand, largest)

    sources = []
    for bus in network.options.buses:
        p, q = map(limits, network.buses[bus].demand)
        sources.append(Source(Name(Member.GROWING_LOAD, (bus,)), bus, (p, q)))
    return sources


def greatest_growth(network: Network, unlimited: Bounds) -> Fraction | None:
    """A load can take no more than its bus can bring. `unlimited` are the bounds when the growth has no limit."""
    loose = {source.bus for source in unlimited.assumed_powers}
    caps = []
    for bus in network.options.buses:
        ranges = unlimited.powers[Name(Member.GROWING_LOAD, (bus,))]
        for demand, (low, high) in zip(network.buses[bus].demand, ranges, strict=True):
            if demand and bus not in loose:
                caps.append(rounded_up(WIDEN * max(abs(low), abs(high)) / abs(demand)))
    return max(min(caps), Fraction(1)) if caps else None


# ======================================================================================================================
# 3. Facts: the constraints, and what follows from them
# ======================================================================================================================


class Kind(Enum):
    EQUATION = "its parts are real, and add up to 0"
    RELATION = "its parts add up to 0, and are linear in phasors"
    INEQUALITY = "its parts are real, and their product is at least 0"
    NORM = "its parts are real, and are r ≥ 0, p and q with p² + q² ≤ r²"


class Fact(NamedTuple):
    """Holds at every feasible point, and goes on holding when the voltages of an island turn together."""

    kind: Kind
    parts: Sequence[Polynomial]


class Unknown(NamedTuple):
    """A real variable lies in its range, and so does the size of a phasor."""

    symbol: int
    range: Range


class Current(NamedTuple):
    """Flows out of a bus. Its size is at most `reach`."""

    value: Polynomial
    reach: Fraction


class Injection(NamedTuple):
    """P and Q into a bus, and their ranges."""

    values: list[Polynomial]
    ranges: list[Range]


POWER_VARIABLES = {
    Member.GENERATOR: (Variable.GENERATOR_P, Variable.GENERATOR_Q),
    Member.DC_FROM: (Variable.DC_FROM_P, Variable.DC_FROM_Q),
    Member.DC_TO: (Variable.DC_TO_P, Variable.DC_TO_Q),
}
POWER_LIMITS = {
    Member.GENERATOR: (Subject.GENERATOR_P, Subject.GENERATOR_Q),
    Member.DC_FROM: (Subject.DC_FROM_P, Subject.DC_FROM_Q),
    Member.DC_TO: (Subject.DC_TO_P, Subject.DC_TO_Q),
}


class Problem:
    """A point gives a value to each of the `free` variables. The other variables are functions of those.

    It is feasible if it meets the `constraints`, and has angles that meet the network's windows as real numbers. The
    other `facts` follow from that, given the `assumptions`.

    Its cost is at most the sum of `smooth_costs` and of the highest line of each of the `curves`. It is at least the
    sum of `costs`, where a variable stands for each highest line, less `overcharge`, which is 0 if all are convex.
    """

    def __init__(self, statement: Statement) -> None:
        self.network, self._scales = statement.network, statement.scales
        self.unknowns: dict[Name, Unknown] = {}
        self.free: list[Name] = []
        self.facts: dict[Name, Fact] = {}
        self.constraints: list[Name] = []
        self.assumptions: list[str] = []
        self.costs: list[Polynomial] = []
        self.smooth_costs: list[Polynomial] = []
        self.curves: list[list[Polynomial]] = []
        self.overcharge = ZERO
        self._currents: dict[int, dict[Name, Current]] = {bus: {} for bus in self.network.buses}
        self._injections: dict[int, dict[Name, Injection]] = {bus: {} for bus in self.network.buses}

        network = self.network
        self._bounds, most_growth = self._derive_bounds(statement.assumed)
        for bus in network.buses:
            self._add_voltage(bus)
        for end in network.ends:
            self._add_end(end)
        for window in network.windows:
            self._add_window(window)
        for generator in network.generators:
            self._add_generator(generator)
        for line in network.dc_lines:
            self._add_dc_line(line)
        if network.options.objective == "margin":
            self._add_growth(most_growth)
        if network.options.objective == "losses":
            self._add_smooth_cost(polynomial(-network.base * sum(bus.demand[0] for bus in network.buses.values())))
        for bus in network.buses:
            self._add_balance(bus)

    def _derive_bounds(self, assumed: Assumed) -> tuple[Bounds, Fraction]:
        """The bounds, and the greatest growth of the loads. Whatever they rest on is added to the assumptions.

        Those are rounded down, so that whoever grants the printed one has granted the one that is used.
        """
        network = self.network
        sources = [generator.source for generator in network.generators]
        sources += [source for line in network.dc_lines for source in (line.start, line.finish)]
        most, voltages = ZERO, dict[int, Fraction]()
        if network.options.buses:
            unlimited = Bounds(network, sources + growing_loads(network, math.inf), assumed)
            derived, voltages = greatest_growth(network, unlimited), unlimited.assumed_voltages
            most = derived or assumed.power
            if derived is None:
                self.assumptions.append(f"the load factor is at most {decimal(1 + most, math.floor, 3)}")
        bounds = Bounds(network, sources + growing_loads(network, most), assumed)
        for bus, size in (voltages | bounds.assumed_voltages).items():
            self.assumptions.append(f"|V| <= {decimal(size, math.floor, 3)} p.u. at bus {bus}")
        for source, size in bounds.assumed_powers.items():
            limit = decimal(size * network.base, math.floor, 3)
            self.assumptions.append(f"the unlimited powers of {source.member} stay within {limit} MVA")
        return bounds, most

    # Variables and facts in general.

    def _declare(self, name: Name, bounds: Range, *, free: bool) -> Polynomial:
        require(name not in self.unknowns, f"two variables have the name {name}")
        count = len(self.unknowns)
        symbol = complex_symbol(count) if name.kind in PHASORS else real_symbol(count)
        self.unknowns[name] = Unknown(symbol, bounds)
        if free:
            self.free.append(name)
        if name.kind not in PHASORS:
            self._between(name, bounds.low, of_symbol(symbol), bounds.high)
        return of_symbol(symbol)

    def _between(self, name: Name, low: Limit, value: Polynomial, high: Limit) -> list[Name]:
        """Add the facts of low ≤ value ≤ high. Returns the fewest of them that say it all."""
        sides = {}
        if finite(low):
            sides[name.on(Aspect.MIN)] = value - low
        if finite(high):
            sides[name.on(Aspect.MAX)] = -value + high
        self.facts |= {side: Fact(Kind.INEQUALITY, [margin]) for side, margin in sides.items()}
        if len(sides) == 2:
            self.facts[name.on(Aspect.RANGE)] = Fact(Kind.INEQUALITY, list(sides.values()))
        if low == high:
            self.facts[name.on(Aspect.FIXED)] = Fact(Kind.EQUATION, [sides[name.on(Aspect.MIN)]])
            return [name.on(Aspect.FIXED)]
        return list(sides)

    def _constrain(self, name: Name, kind: Kind, *parts: Polynomial) -> None:
        self.facts[name] = Fact(kind, parts)
        self.constraints.append(name)

    def _deduce(self, name: Name, kind: Kind, *parts: Polynomial) -> None:
        self.facts[name] = Fact(kind, parts)

    def unknown(self, name: Name) -> Unknown:
        if name not in self.unknowns:
            raise UnprovedError(f"this case has no variable {name}")
        return self.unknowns[name]

    def fact(self, name: Name, *kinds: Kind) -> Fact:
        if name not in self.facts or self.facts[name].kind not in kinds:
            raise UnprovedError(f"no rule gives the constraint '{name}' for this case, as the proof uses it")
        return self.facts[name]

    # Buses and branches.

    def _voltage(self, bus: int) -> Polynomial:
        return of_symbol(self.unknowns[Name(Variable.VOLTAGE, (bus,))].symbol)

    def _add_voltage(self, bus: int) -> None:
        data = self.network.buses[bus]
        voltage = self._declare(Name(Variable.VOLTAGE, (bus,)), Range(data.vmin, self._bounds.voltage[bus]), free=True)
        self.constraints += self._between(Name(Subject.VOLTAGE, (bus,)), data.vmin**2, voltage.abs2(), data.vmax**2)

    def _add_end(self, end: End) -> None:
        voltage, (vmin, vmax) = self._voltage(end.bus), self._voltage_limits(end.bus)
        current = voltage * end.own + self._voltage(end.other) * end.mutual
        reach = self._bounds.current(end)
        if vmin > 0:  # |I| = |S| / |V|
            reach = min(reach, self._bounds.exchange[end.member] / vmin)
        self._currents[end.bus][end.member] = Current(current, reach)

        name = Name(Subject.FROM_END if end.member.kind is Member.FROM_END else Subject.TO_END, end.member.numbers)
        if finite(end.current_limit):
            self._limit_current(name.on(Aspect.CURRENT_LIMIT), current, end.current_limit)
        rating, limited = end.rating, self.network.options.flow_limit
        if not finite(rating):
            return
        power = voltage * current.conj()
        if limited == "current":
            self._limit_current(name, current, rating)
        elif limited == "active":
            self.constraints += self._between(name, -rating, power.real(), rating)
        else:
            self._constrain(name, Kind.NORM, polynomial(rating), power.real(), power.imag())
            if vmin > 0:
                # With w = |V|², |I|² = |S|²/w ≤ rating²/w. And 1/w is convex, so it lies below its chord.
                slope = (vmin * vmax) ** -2 if finite(vmax) else ZERO
                chord = (voltage.abs2() - vmin**2) * -slope + vmin**-2
                self._deduce(name.on(Aspect.CURRENT_CUT), Kind.INEQUALITY, chord - current.abs2() * rating**-2)

    def _voltage_limits(self, bus: int) -> tuple[Fraction, Limit]:
        return self.network.buses[bus].vmin, self.network.buses[bus].vmax

    def _limit_current(self, name: Name, current: Polynomial, limit: Fraction) -> None:
        """Scaled so that a small breach is measured in p.u. of current."""
        self._constrain(name, Kind.INEQUALITY, (-current.abs2() + limit**2) * (1 / (2 * limit)))

    def _add_window(self, window: Window) -> None:
        """V_source·conj(V_target) lies in a sector of at most 180°, which is where two half planes meet."""
        product, name = (
            self._voltage(window.source) * self._voltage(window.target).conj(),
            Name(Subject.ANGLE, window.branch),
        )
        above, below = (product * turn(-window.low)).imag(), -(product * turn(-window.high)).imag()
        self._constrain(name.on(Aspect.MIN), Kind.INEQUALITY, above)
        self._constrain(name.on(Aspect.MAX), Kind.INEQUALITY, below)
        self._deduce(name.on(Aspect.RANGE), Kind.INEQUALITY, above, below)

        (low_f, high_f), (low_t, high_t) = self._voltage_limits(window.source), self._voltage_limits(window.target)
        if not (low_f > 0 and low_t > 0 and finite(high_f) and finite(high_t)):
            return
        # Within the sector, Re(product·exp(-j·middle)) ≥ cos(half the width)·|V_f|·|V_t|, and that cosine is ≥ 0.
        along = (product * turn(-(window.low + window.high) / 2)).real()
        cosine = polynomial(turn((window.high - window.low) / 2)).real() * (1 / WIDEN)
        # |V| is the concave root of |V|², so it is at least the chord.
        chord_f = (self._voltage(window.source).abs2() + low_f * high_f) * (1 / (low_f + high_f))
        chord_t = (self._voltage(window.target).abs2() + low_t * high_t) * (1 / (low_t + high_t))
        # For both lower limits (a, b), or both upper ones, (|V_f| - a)·(|V_t| - b) ≥ 0 bounds the product from below.
        for cut, a, b in ((Subject.LOW_VOLTAGE_CUT, low_f, low_t), (Subject.HIGH_VOLTAGE_CUT, high_f, high_t)):
            self._deduce(
                Name(cut, window.branch), Kind.INEQUALITY, along - (chord_f * b + chord_t * a - a * b) * cosine
            )

    def _add_balance(self, bus: int) -> None:
        """demand + V·conj(the shunt's current + the currents into the branches) - the injections = 0."""
        data, voltage, injections = self.network.buses[bus], self._voltage(bus), self._injections[bus].values()
        currents = [current.value for current in self._currents[bus].values()]
        if any(data.shunt):
            currents.append(voltage * Ball.of(*data.shunt))
        outflows = [voltage * current.conj() for current in currents]
        sides = ((Subject.P_BALANCE, Polynomial.real), (Subject.Q_BALANCE, Polynomial.imag))
        for part, (subject, taken) in enumerate(sides):
            pieces = [*map(taken, outflows), *(-injection.values[part] for injection in injections)]
            if pieces or data.demand[part]:  # otherwise it says 0 = 0
                self._constrain(Name(subject, (bus,)), Kind.EQUATION, polynomial(data.demand[part]), *pieces)
        # Where nothing is injected, V·conj(I) = 0 and V ≠ 0 give I = 0.
        if not injections and not any(data.demand) and data.vmin > 0:
            self._deduce(Name(Subject.NO_CURRENT, (bus,)), Kind.RELATION, *currents)

    # Sources and their costs.

    def _add_source(self, source: Source) -> Injection:
        """A power whose limits are equal is that constant in every constraint and cost, so it meets them exactly."""
        kind, numbers, ranges = Member(source.member.kind), source.member.numbers, self._bounds.powers[source.member]
        values = []
        for part, (low, high) in enumerate(source.limits):
            variable = self._declare(Name(POWER_VARIABLES[kind][part], numbers), ranges[part], free=low != high)
            limits = self._between(Name(POWER_LIMITS[kind][part], numbers), low, variable, high)
            if finite(low) and low == high:
                values.append(polynomial(low))
            else:
                values.append(variable)
                self.constraints += limits
        self._injections[source.bus][source.member] = Injection(values, ranges)
        return Injection(values, ranges)

    def _add_generator(self, generator: Generator) -> None:
        (p, q), ranges = self._add_source(generator.source)
        options, base, row = self.network.options, self.network.base, generator.row
        if generator.q_per_p is not None:
            self._constrain(Name(Subject.POWER_FACTOR, (row,)), Kind.EQUATION, q - p * generator.q_per_p)
        if options.objective == "cost":
            for cost, kind, power, bounds in zip(
                generator.costs, (Variable.P_COST, Variable.Q_COST), (p, q), ranges, strict=False
            ):
                self._add_cost(Name(kind, (row,)), cost, power, bounds)
        elif options.objective == "losses":
            self._add_smooth_cost(p * base)
        elif options.objective == "plan" and (options.plan is None or row <= len(options.plan)):
            planned = generator.output if options.plan is None else options.plan[row - 1]
            self._add_smooth_cost((p * base - planned).abs2())

    def _add_dc_line(self, line: DcLine) -> None:
        start, finish = self._add_source(line.start), self._add_source(line.finish)
        drawn, (low, high) = -start.values[0], start.ranges[0]
        if line.finish.limits[0].size() > 0:  # otherwise the line is held at no power and has no losses: 0 = 0
            mismatch = drawn * (1 - line.loss1) - line.loss0 - finish.values[0]
            self._constrain(Name(Subject.DC_LOSSES, (line.row,)), Kind.EQUATION, mismatch)
        for cost in line.costs if self.network.options.objective == "cost" else ():
            self._add_cost(Name(Variable.DC_COST, (line.row,)), cost, drawn, Range(-high, -low))

    def _add_growth(self, most: Fraction) -> None:
        """The cost is minus the load factor, which may not be negative."""
        growth = self._declare(Name(Variable.GROWTH), Range(Fraction(-1), most), free=True)
        self._between(Name(Subject.LOAD_FACTOR), ZERO, growth + 1, most + 1)
        self.constraints.append(Name(Subject.LOAD_FACTOR, aspect=Aspect.MIN))
        self._add_smooth_cost(-growth - 1)
        for bus in self.network.options.buses:
            member = Name(Member.GROWING_LOAD, (bus,))
            values = [growth * -part for part in self.network.buses[bus].demand]
            self._injections[bus][member] = Injection(values, self._bounds.powers[member])

    def _add_smooth_cost(self, cost: Polynomial) -> None:
        self.costs.append(cost)
        self.smooth_costs.append(cost)

    def _add_cost(self, name: Name, cost: PolynomialCost | Curve, power: Polynomial, bounds: Range) -> None:
        if isinstance(cost, Curve):
            self._add_curve(name, cost, power, bounds)
            return
        value = Polynomial()
        for coefficient in reversed(cost.coefficients):  # Horner's rule
            value = value * power * self.network.base
            if coefficient:
                value += coefficient
        self._add_smooth_cost(value)

    def _add_curve(self, name: Name, curve: Curve, power: Polynomial, bounds: Range) -> None:
        """The variable is the height (highest line - offset) / unit. Any offset and any positive unit will do."""
        steepest = max(abs(slope) for slope, _ in curve.lines) or Fraction(1)
        offset, unit, reach = self._scales.get(name, Scale(curve.first, steepest, ZERO))
        lines = [(slope / unit, (level - offset) / unit) for slope, level in curve.lines]
        at_ends = [[slope * end + level for end in bounds] for slope, level in lines]
        if name not in self._scales:
            reach = WIDEN * max(abs(height) for pair in at_ends for height in pair) + 1
        # Over the power's range the height is at most the highest end of any line, and at least the lower end of each.
        reach = max(reach, abs(max(map(max, at_ends))), abs(max(map(min, at_ends))))
        height = self._declare(name, Range(-reach, reach), free=False)
        self._deduce(name.on(Aspect.CEILING), Kind.INEQUALITY, -height + reach)
        for segment, (slope, level) in enumerate(lines, 1):
            above_line = height - power * slope - level
            self._deduce(Name(name.kind, (*name.numbers, segment), Aspect.SEGMENT), Kind.INEQUALITY, above_line)
        self.costs.append(height * unit + offset)
        self.curves.append([power * slope + level for slope, level in curve.lines])
        self.overcharge += curve.overcharge(*bounds)

    # What one leaf of the tree adds.

    def for_leaf(self, path: list[Polynomial], sums: list[Sum], budget: Budget) -> Problem:
        """A copy that also has the inequalities on the way to the leaf, and the leaf's own variables for sums."""
        budget.spend(len(self.facts) + len(self.network.ends) + len(path))
        leaf = copy.copy(self)
        leaf.unknowns, leaf.facts, leaf.constraints = dict(self.unknowns), dict(self.facts), list(self.constraints)
        leaf._currents = {bus: dict(terms) for bus, terms in self._currents.items()}
        leaf._injections = {bus: dict(terms) for bus, terms in self._injections.items()}
        for position, inequality in enumerate(path, 1):
            leaf._constrain(Name(Subject.SPLIT, (position,)), Kind.INEQUALITY, inequality)
        for entry in sums:
            if entry.member.kind is Member.CURRENT_SUM:
                leaf._sum_currents(entry)
            else:
                leaf._sum_injections(entry)
        for bus in {entry.bus for entry in sums}:
            budget.spend(BALANCE_WORK * (len(leaf._currents[bus]) + len(leaf._injections[bus])))
            leaf._add_balance(bus)
        return leaf

    def _sum_currents(self, entry: Sum) -> None:
        """A new variable equals some terms of a balance, and takes their place in it."""
        terms, name = self._currents[entry.bus], Name(Variable.CURRENT_SUM, entry.member.numbers)
        members = taken_out(terms, entry)
        reach = sum((member.reach for member in members), ZERO)
        variable = self._declare(name, Range(ZERO, reach), free=False)
        self._deduce(name.on(Aspect.SUM), Kind.RELATION, *(member.value for member in members), -variable)
        terms[entry.member] = Current(variable, reach)

    def _sum_injections(self, entry: Sum) -> None:
        terms, summed = self._injections[entry.bus], Injection([], [])
        members = taken_out(terms, entry)
        for part, kind in enumerate((Variable.P_SUM, Variable.Q_SUM)):
            name = Name(kind, entry.member.numbers)
            low = sum((rounded_down(member.ranges[part].low) for member in members), ZERO)
            high = sum((rounded_up(member.ranges[part].high) for member in members), ZERO)
            variable = self._declare(name, Range(low, high), free=False)
            self._deduce(name.on(Aspect.SUM), Kind.EQUATION, *(member.values[part] for member in members), -variable)
            summed.values.append(variable)
            summed.ranges.append(Range(low, high))
        terms[entry.member] = summed


BALANCE_WORK = 10  # multiplications for each term of a balance


def taken_out(terms: dict[Name, Any], entry: Sum) -> list[Any]:
    """Removes a sum's members from the currents or the injections of its bus, so that none can count twice."""
    members = []
    for member in entry.members:
        require(member in terms, f"{member} is not a term that the sum {entry.member} can take at bus {entry.bus}")
        members.append(terms.pop(member))
    return members


# ======================================================================================================================
# 4. The lower bound
#
# Fix any feasible point. Then every symbol has a value, and the residual
#
#     cost - Σ g·(a sum of squares) + Σ h·(a polynomial) + Σ (a polynomial in one cell - the same in another)
#
# is at most the cost: the first sum is not negative, and the other two are zero.
# ======================================================================================================================


class Scaling:
    """The centres of one certificate, and bounds on the phasors W = V / centre."""

    def __init__(self, problem: Problem, certificate: Certificate, budget: Budget) -> None:
        self.problem, self._centres, self._budget = problem, certificate.centres, budget
        self._phasor_centres, self.reach = dict[Name, Ball](), dict[Name, Fraction]()
        for name, unknown in problem.unknowns.items():
            require(name in certificate.centres, f"{name} has no centre")
            if name.kind in PHASORS:
                self._phasor_centres[name] = Ball.of(*certificate.centres[name])
                self.reach[name] = unknown.range.high * self._phasor_centres[name].inverse().size()
        self._drops: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        self._distances: dict[tuple[Name, Name], Fraction] = {}
        for end in problem.network.ends:
            self._add_drop(end)

    def variable(self, name: Name, offset: Polynomial) -> Polynomial:
        """Its value, given W for a phasor, or given x - centre for a real variable."""
        return offset * self._phasor_centres[name] if name.kind in PHASORS else offset + self._centres[name][0]

    def spread(self, name: Name) -> Fraction:
        """A bound on |x - centre| for a real variable."""
        return max(abs(end - self._centres[name][0]) for end in self.problem.unknown(name).range)

    def _add_drop(self, end: End) -> None:
        """With the centres c, I = (own·c_i + mutual·c_j)·W_i + mutual·c_j·(W_j - W_i). So |I| limits |W_j - W_i|."""
        network, limit = self.problem.network, end.current_limit
        if network.options.flow_limit == "current":
            limit = min(limit, end.rating)
        if network.options.flow_limit == "apparent" and network.buses[end.bus].vmin > 0:
            limit = min(limit, end.rating / network.buses[end.bus].vmin)
        if finite(limit):
            here, there = Name(Variable.VOLTAGE, (end.bus,)), Name(Variable.VOLTAGE, (end.other,))
            near, far = end.own * self._phasor_centres[here], end.mutual * self._phasor_centres[there]
            drop = math.ceil(GRID * (limit + (near + far).size() * self.reach[here]) * far.inverse().size())
            self._drops[end.bus].append((drop, end.other))
            self._drops[end.other].append((drop, end.bus))

    def distance(self, first: Name, second: Name) -> Fraction:
        """A bound on |W_first - W_second|: the sum of their sizes, or of the drops along a path between two buses."""
        if (first, second) not in self._distances:
            bound = self.reach[first] + self.reach[second]
            if first.kind is second.kind is Variable.VOLTAGE:
                bound = Fraction(self._shortest(first.numbers[0], second.numbers[0], math.ceil(GRID * bound)), GRID)
            self._distances[first, second] = bound
        return self._distances[first, second]

    def _shortest(self, start: int, goal: int, at_most: int) -> int:
        """Dijkstra's method."""
        queue, seen, steps = [(0, start), (at_most, goal)], set[int](), 0
        while True:
            length, bus = heapq.heappop(queue)
            if bus == goal:
                self._budget.spend(steps // CHEAP_STEPS)
                return length
            if bus not in seen:
                seen.add(bus)
                steps += len(self._drops[bus])
                for drop, other in self._drops[bus]:
                    heapq.heappush(queue, (length + drop, other))


class Cell:
    """A frame, and the part of the residual that is written in its symbols.

    `own` takes a polynomial in the problem's variables to one in these symbols. `waiting` are terms yet to be taken.
    """

    def __init__(self, frame: Frame, certificate: Certificate, scaling: Scaling, budget: Budget) -> None:
        self._frame, self._is_complex, self._scaling, self._budget = frame, certificate.is_complex, scaling, budget
        self.residual, self.waiting = Polynomial(), Polynomial()
        self._places = {name: place for place, name in enumerate(frame.variables)}
        self._is_phasor = [name.kind in PHASORS for name in frame.variables]
        self._symbols = [scaling.problem.unknown(name).symbol for name in frame.variables]
        self._z = [of_symbol(coordinate_symbol(place, 0, phasor)) for place, phasor in enumerate(self._is_phasor)]
        for relation, place in frame.solved:
            self._solve(relation, place)

    def finish(self, anchors: Collection[Name]) -> None:
        """Change to real and imaginary parts, if the certificate is written in those.

        Turning all the phasors of an island changes neither the cost nor any fact. So the point may be replaced by one
        at which one bus of each island, its anchor, has a real W.
        """
        for place, name in enumerate(self._frame.variables):
            if self._is_phasor[place] and not self._is_complex:
                re, im = (of_symbol(coordinate_symbol(place, part, False)) for part in (0, 1))
                is_real = name in anchors and self._frame.parents[place] is None
                self._replace(place, re if is_real else re + im * J)
        self.own = self._substitution()

    def _ancestry(self, place: int | None) -> set[int]:
        """The places whose step·z add up to this one's W."""
        places = set()
        while place is not None:
            places.add(place)
            place = self._frame.parents[place]
        self._budget.spend(len(places))
        return places

    def _steps_along(self, places: Iterable[int], factor: Fraction | int = 1) -> Polynomial:
        return total(self._z[place].times(self._frame.steps[place] * factor, self._budget) for place in places)

    def _substitution(self) -> Substitution:
        images = {}
        for place, (name, symbol) in enumerate(zip(self._frame.variables, self._symbols, strict=True)):
            images[symbol] = self._scaling.variable(name, self._steps_along(self._ancestry(place)))
            if is_complex(symbol):
                images[symbol ^ 1] = images[symbol].conj()
        return Substitution(images, self._budget)

    def _solve(self, name: Name, place: int) -> None:
        """A relation pivot·z + rest = 0 gives z = -rest/pivot."""
        parts = self._scaling.problem.fact(name, Kind.RELATION).parts
        self._budget.spend(len(parts))
        rest = self._substitution()(total(parts))
        if (pivot := rest.terms.pop((complex_symbol(place),), None)) is None:
            raise UnprovedError(f"'{name}' cannot be solved for {self._frame.variables[place]}")
        self._replace(place, rest * -pivot.inverse())
        sizes = (abs(c.re) + abs(c.im) + c.error for z in self._z for c in z.terms.values())
        require(max(sizes, default=0) < LARGEST_COEFFICIENT, "it is oversized: its relations give huge numbers")

    def _replace(self, place: int, value: Polynomial) -> None:
        self._budget.spend(len(self._z) // CHEAP_STEPS)
        for z in self._z:
            if (factor := z.terms.pop((complex_symbol(place),), None)) is not None:
                z.add(value.times(factor, self._budget).terms.items())

    def from_frame(self, other: Frame) -> Substitution:
        """Takes a polynomial in another frame's symbols to one in these. There z = (W - W_parent) / step."""
        if not all(name in self._places for name in other.variables):
            raise UnprovedError("a link is about a variable that one of its cells does not have")
        ancestries, images = [self._ancestry(self._places[name]) for name in other.variables], {}
        for place, (name, parent, step) in enumerate(zip(other.variables, other.parents, other.steps, strict=True)):
            own, base = ancestries[place], set[int]() if parent is None else ancestries[parent]
            self._budget.spend(len(base) // CHEAP_STEPS)
            z = self._steps_along(own - base, 1 / step) + self._steps_along(base - own, -1 / step)
            parts = [z]
            if name.kind in PHASORS:
                parts = [z, z.conj()] if self._is_complex else [z.real(), z.imag()]
            for part, image in enumerate(parts):
                images[coordinate_symbol(place, part, self._is_complex and name.kind in PHASORS)] = image
        return Substitution(images, self._budget)

    def _radius(self, symbol: int) -> Fraction:
        """A bound on the size of a symbol, at any feasible point."""
        place = (symbol if is_complex(symbol) else -1 - symbol) // 2
        name, parent, step = self._frame.variables[place], self._frame.parents[place], self._frame.steps[place]
        if not self._is_phasor[place]:
            return self._scaling.spread(name) / step
        if parent is None:
            return self._scaling.reach[name] / step
        return self._scaling.distance(name, self._frame.variables[parent]) / step

    def least(self) -> Fraction:
        return least_real_part(self.residual + self.own(self.waiting), self._radius)


class Dent(NamedTuple):
    """A term that is at least -depth·Π |symbol|^power. The depth is in a ball's units."""

    monomial: Monomial
    powers: Counter[int]
    depth: int


def least_real_part(residual: Polynomial, radius_of: Callable[[int], Fraction]) -> Fraction:
    """A lower bound on a polynomial's real part, where each symbol is within its radius. It is the better of two."""
    # Re(c·m) = Re(conj(c)·conj(m)), so each monomial can be merged with its conjugate.
    merged = Polynomial()
    for monomial, value in residual.terms.items():
        mirrored = conjugate(monomial)
        merged.add([(monomial, value) if monomial <= mirrored else (mirrored, value.conj())])
    constant = merged.terms.pop((), Ball(0))

    dents, tops = list[Dent](), dict[int, Monomial]()
    for monomial, value in merged.terms.items():
        powers, is_real = Counter(map(unconjugated, monomial)), monomial == conjugate(monomial)
        if is_real and all(power % 2 == 0 for power in powers.values()):  # a square, which only a negative factor dents
            depth = max(value.error - value.re, 0)
            symbol = unconjugated(monomial[0])
            if len(powers) == 1 and len(monomial) > len(tops.get(symbol, ())):
                tops[symbol] = monomial
        else:
            depth = abs(value.re) + value.error + (0 if is_real else abs(value.im))
        dents.append(Dent(monomial, powers, depth))
    radii = {symbol: in_units(radius_of(symbol)) + 1 for symbol in {symbol for dent in dents for symbol in dent.powers}}

    def at_radii(depth: int, powers: dict[int, int]) -> int:
        product = math.prod(radii[symbol] ** power for symbol, power in powers.items())
        return (depth * product >> BITS * sum(powers.values())) + 1

    # The first estimate puts every symbol at its radius.
    plain_losses = [at_radii(dent.depth, dent.powers) for dent in dents]

    # The second lets `tops`, the highest even power |z|^n of each symbol, pay for the other terms, which serves where
    # radii are large. If a monomial has the powers e and Σ e/n ≤ 1, the inequality of the weighted arithmetic and
    # geometric means gives |monomial| ≤ Σ (e/n)·|z|^n + 1 - Σ e/n. Counting in parts of `whole` keeps e/n an integer.
    whole, loss, asked = math.lcm(*map(len, tops.values())), 0, Counter[int]()
    top_monomials = set(tops.values())
    for (monomial, powers, depth), plain_loss in zip(dents, plain_losses, strict=True):
        if monomial in top_monomials:
            continue
        shares = {symbol: whole * power // len(tops[symbol]) for symbol, power in powers.items() if symbol in tops}
        if len(shares) == len(powers) and sum(shares.values()) <= whole:
            loss += depth * (whole - sum(shares.values()))
            asked.update({symbol: depth * share for symbol, share in shares.items()})
        else:
            loss += whole * plain_loss
    for symbol, monomial in tops.items():  # what is asked of a top beyond its own coefficient
        available = whole * (merged.terms[monomial].re - merged.terms[monomial].error)
        loss += at_radii(max(asked[symbol] - available, 0), {symbol: len(monomial)})

    return constant.lowest() - Fraction(min(sum(plain_losses), loss // whole + 1), UNIT)


class Residual:
    """Sums a certificate's residual, cell by cell. `least` bounds it from below.

    `weights` has a w for each inequality g ≥ 0 with a constant multiplier, such that the multiplier is at least w ≥ 0.
    """

    def __init__(self, root: Problem, path: list[Polynomial], certificate: Certificate, budget: Budget) -> None:
        self.problem, self._budget = root.for_leaf(path, certificate.sums, budget), budget
        self.weights: defaultdict[Name, Fraction] = defaultdict(Fraction)
        self._constant = Ball(0)
        scaling = Scaling(self.problem, certificate, budget)
        anchors = {Name(Variable.VOLTAGE, (bus,)) for bus in certificate.anchors}
        self._cells = [Cell(frame, certificate, scaling, budget) for frame in certificate.cells]
        for cell in self._cells:
            cell.finish(anchors)
        self._homes = {
            tuple(sorted(self.problem.unknown(name).symbol for name in names)): self._cells[cell]
            for names, cell in certificate.homes
        }

        for cost in () if certificate.ray else [*self.problem.costs, polynomial(-self.problem.overcharge)]:
            self._send_home(cost)
        for squares in certificate.squares:
            self._subtract_squares(squares)
        for multiple in certificate.multiples:
            self._add_multiple(multiple)
        for link in certificate.links:
            self._add_link(link)
        self.least = self._constant.lowest() + sum(cell.least() for cell in self._cells)

    def _send_home(self, terms: Polynomial) -> None:
        """Add a polynomial in the problem's variables. Any cell that has a term's variables may take it.

        The terms in phasors stay together if they can, since a short branch makes them large, and they nearly cancel.
        """
        self._budget.spend(len(terms.terms))
        phasors = {unconjugated(symbol) for monomial in terms.terms for symbol in monomial if is_complex(symbol)}
        common = self._homes.get(tuple(sorted(phasors)))
        for monomial, value in terms.terms.items():
            if not monomial:
                self._constant += value
                continue
            reals = [symbol for symbol in monomial if not is_complex(symbol)]
            own = tuple(sorted([*reals, *{unconjugated(symbol) for symbol in monomial if is_complex(symbol)}]))
            home = common if common and not reals else self._homes.get(own)
            if home is None:
                names = [str(name) for name, unknown in self.problem.unknowns.items() if unknown.symbol in own]
                raise UnprovedError(f"a term in {', '.join(names)} has no cell in the proof")
            home.waiting.add([(monomial, value)])

    def _matrix(self, squares: Squares) -> list[list[Polynomial]]:
        """A real symmetric matrix of one or two rows, which is positive semidefinite at every feasible point."""
        kinds = (Kind.INEQUALITY, Kind.NORM) if len(squares.constraints) == 1 else (Kind.INEQUALITY,)
        facts = [self.problem.fact(name, *kinds) for name in squares.constraints]
        parts = [part for fact in facts for part in fact.parts]
        if squares.cell is not None:
            parts = [self._cells[squares.cell].own(part) for part in parts]
        if facts and facts[0].kind is Kind.NORM:
            r, p, q = parts
            if len(squares.re) == 2 * len(squares.monomials):  # its trace is 2r, and its determinant r² - p² - q²
                return [[r + p, q], [q, r - p]]
            return [[r.times(r, self._budget) - p.times(p, self._budget) - q.times(q, self._budget)]]
        product = parts[0] if parts else polynomial(ONE)
        for part in parts[1:]:
            product = product.times(part, self._budget)
        return [[product]]

    def _subtract_squares(self, squares: Squares) -> None:
        """With M that matrix, and u_ik = Σ_a R_(i,a),k·monomial_a, the sum Σ_k Σ_ij M_ij·u_ik·conj(u_jk) is ≥ 0."""
        matrix, monomials, re, im = self._matrix(squares), squares.monomials, squares.re, squares.im
        size = len(monomials)
        require(len(re) == len(matrix) * size, "a factor must have a row for each monomial")
        self._budget.spend(len(re) ** 2 * (1 + len(re[0]) // CHEAP_STEPS))

        def gram(a: int, b: int) -> Ball:
            """Σ_k R_ak·conj(R_bk)."""
            real = sum(map(mul, re[a], re[b])) + sum(map(mul, im[a], im[b]))
            imaginary = sum(map(mul, im[a], re[b])) - sum(map(mul, re[a], im[b]))
            return Ball(real >> BITS, imaginary >> BITS, 2)

        mirrored = [conjugate(monomial) for monomial in monomials]
        pairs = [(tuple(sorted(v + w)), a, b) for a, v in enumerate(monomials) for b, w in enumerate(mirrored)]
        for i, j in itertools.product(range(len(matrix)), repeat=2):
            multiplier = Polynomial((monomial, gram(i * size + a, j * size + b)) for monomial, a, b in pairs)
            term = matrix[i][j].times(-squares.scale, self._budget).times(multiplier, self._budget)
            if squares.cell is None:
                self._send_home(term)
            else:
                self._cells[squares.cell].residual.add(term.terms.items())
        if monomials == [()] and len(matrix) == len(squares.constraints) == 1:
            self.weights[squares.constraints[0]] += squares.scale * max(gram(0, 0).lowest(), ZERO)

    def _add_multiple(self, multiple: Multiple) -> None:
        pieces, multiplier = (
            self.problem.fact(multiple.constraint, Kind.EQUATION).parts,
            Polynomial(multiple.multiplier),
        )
        self._budget.spend(len(pieces))
        if multiple.cell is None:
            for piece in pieces:
                self._send_home(piece * multiplier)
        else:
            cell = self._cells[multiple.cell]
            cell.residual.add(cell.own(total(pieces)).times(multiplier, self._budget).terms.items())

    def _add_link(self, link: Link) -> None:
        """A frame's coordinates are functions of the point, so the polynomial has one value in both cells."""
        shared = Polynomial(link.multiplier)
        for position, signed in zip(link.cells, (shared, -shared), strict=True):
            cell = self._cells[position]
            cell.residual.add(cell.from_frame(link.frame)(signed).terms.items())


def split_polynomial(problem: Problem, terms: list[SplitTerm]) -> Polynomial:
    found = Polynomial()
    for plain, conjugated, coefficient in terms:
        first, second = (tuple(problem.unknown(name).symbol for name in names) for names in (plain, conjugated))
        found.add([(tuple(sorted(first + conjugate(second))), coefficient)])
    return found.real()


def concluded(certificate: Certificate, least: Fraction) -> Limit:
    """The bound on the cost. For a ray, 0 ≥ `least` at any feasible point, so there is none if `least` is positive."""
    if not certificate.ray:
        return least
    return math.inf if least > 0 else -math.inf


def lower_bound(problem: Problem, tree: Tree, path: list[Polynomial], budget: Budget) -> Limit:
    """No feasible point at which the polynomials of `path` are ≥ 0 costs less. It is +∞ if there is no such point."""
    budget.spend(len(path))
    if isinstance(tree, Split):
        # Whatever the real polynomial p is, each point has p ≥ 0 or -p ≥ 0. So the leaves cover the problem.
        p = split_polynomial(problem, tree.terms)
        first = lower_bound(problem, tree.nonnegative, [*path, p], budget)
        return min(first, lower_bound(problem, tree.nonpositive, [*path, -p], budget))
    if isinstance(tree, Trimming):
        bounds, assumed = trimmed(problem, tree, path, budget)
        return min([*bounds, lower_bound(problem, tree.rest, path + assumed, budget)])
    return concluded(tree, Residual(problem, path, tree, budget).least)


def trimmed(
    problem: Problem, tree: Trimming, path: list[Polynomial], budget: Budget
) -> tuple[list[Limit], list[Polynomial]]:
    """For each trim, the bound where g ≥ t, and the polynomial t - g, which is ≥ 0 everywhere else.

    The cost is the residual plus terms that are not negative, among them weight·g. So it is ≥ least + weight·t there.
    """
    residual, bounds, assumed = Residual(problem, path, tree.certificate, budget), [], []
    without_sums = problem.for_leaf(path, [], budget)  # another leaf may give the same names to other sums
    for name, slack in tree.trims:
        parts = without_sums.fact(name, Kind.INEQUALITY).parts
        require(len(parts) == 1, "a product of limits cannot be trimmed")
        budget.spend(len(parts[0].terms))
        bounds.append(concluded(tree.certificate, residual.least + residual.weights[name] * slack))
        assumed.append(-parts[0] + slack)
    return bounds, assumed


# ======================================================================================================================
# 5. The upper bound
#
# Let x be the real and imaginary parts of the free variables, x₀ the file's point, and B the ball |x - x₀| ≤ RADIUS.
# Let F(x) = 0 be the equations. Take a matrix A with A·Aᵀ ⪰ SIGMA²·I. It has a right inverse A⁺ with |A⁺| ≤ 1/SIGMA.
# If |F(x) - A·(x - x₀)| ≤ SIGMA·RADIUS on B, the continuous map x ↦ x₀ - A⁺·(F(x) - A·(x - x₀)) takes B into B. By
# Brouwer's theorem it has a fixed point, and multiplying that equation by A leaves F(x) = 0. If the other constraints
# hold on all of B, that point is feasible.
# ======================================================================================================================

RADIUS, SIGMA = UNIT >> 100, UNIT >> 40  # 2^-100 and 2^-40, in a ball's units

Direction = tuple[int, int]
"""A free variable's symbol, and 0 for its real part or 1 for its imaginary part."""


def enclosed(problem: Problem, point: Point, radius: int) -> dict[int, Ball]:
    """For each symbol of a free variable, a ball that holds all values within `radius` of the point's."""
    values = {}
    for name in problem.free:
        require(name in point, f"the point has no value for {name}")
        symbol = problem.unknowns[name].symbol
        values[symbol] = Ball.of(*point[name]) + Ball(0, 0, radius)
        if is_complex(symbol):
            values[symbol ^ 1] = values[symbol].conj()
    return values


def gradient(function: Polynomial, values: dict[int, Ball]) -> dict[Direction, Ball]:
    """By the product rule. As the imaginary part of V rises by 1, V changes by j, and conj(V) by -j."""
    slopes: defaultdict[Direction, Ball] = defaultdict(lambda: Ball(0))
    for monomial, coefficient in function.terms.items():
        for position, symbol in enumerate(monomial):
            slope = Polynomial([(monomial[:position] + monomial[position + 1 :], coefficient)]).at(values)
            slopes[unconjugated(symbol), 0] += slope
            if is_complex(symbol):
                slopes[unconjugated(symbol), 1] += slope * (J if symbol == unconjugated(symbol) else -J)
    return slopes


def equations(problem: Problem) -> list[Polynomial]:
    facts = (problem.facts[name] for name in problem.constraints)
    return [total(fact.parts) for fact in facts if fact.kind is Kind.EQUATION]


class Column(NamedTuple):
    """One column of a Cholesky factor: its entry `root` in the row `pivot`, and its other entries by row."""

    pivot: int
    root: int
    entries: list[tuple[int, int]]


def cholesky(rows: list[dict[Direction, int]], shift: int, budget: Budget) -> tuple[list[Column], int]:
    """For the integer matrix A, integer columns L and a bound on Σ |E_ij|, where A·Aᵀ - shift·I = L·Lᵀ + E exactly.

    So A·Aᵀ ⪰ (shift - that bound)·I. Each step takes the shortest row left, which keeps the factor sparse.
    """
    matrix = {row: {row: -shift} for row in range(len(rows))}

    def add_outer_product(entries: list[tuple[int, int]], sign: int) -> None:
        budget.spend(len(entries) ** 2 // CHEAP_STEPS)
        for row, first in entries:
            target, factor = matrix[row], sign * first
            for column, second in entries:
                target[column] = target.get(column, 0) + factor * second

    by_direction = defaultdict(list)
    for row, slopes in enumerate(rows):
        for direction, slope in slopes.items():
            by_direction[direction].append((row, slope))
    for entries in by_direction.values():
        add_outer_product(entries, 1)

    queue: list[tuple[int, int]] = []

    def enqueue(changed: Iterable[int]) -> None:
        for row in changed:
            if matrix[row][row] <= 0:
                raise UnprovedError("the equations are not independent at the point")
            heapq.heappush(queue, (len(matrix[row]), row))

    columns, leftover = [], 0
    enqueue(matrix)
    while queue:
        length, pivot = heapq.heappop(queue)
        if pivot not in matrix or length != len(matrix[pivot]):  # the row has changed since, and was queued again
            continue
        others = matrix.pop(pivot)
        diagonal = others.pop(pivot)
        root = math.isqrt(diagonal)
        entries = [(row, value // root) for row, value in others.items()]
        # Taking away the column's outer product leaves only these remainders in the pivot's row and column.
        leftover += diagonal - root**2 + 2 * sum(value % root for value in others.values())
        for row in others:
            del matrix[row][pivot]
        add_outer_product(entries, -1)
        enqueue(others)
        columns.append(Column(pivot, root, entries))
    return columns, leftover


def prove_equations(problem: Problem, point: Point, budget: Budget) -> None:
    """A is the middle of the Jacobian's enclosure over B.

    By the mean value theorem, |F_i(x) - A_i·(x - x₀)| ≤ |F_i(x₀)| + RADIUS·(the sum of the errors in row i).
    """
    centre, ball = enclosed(problem, point, 0), enclosed(problem, point, RADIUS)
    rows, mismatch, errors = [], 0, 0
    for equation in equations(problem):
        value, slopes = equation.at(centre), gradient(equation, ball)
        rows.append({direction: slope.re for direction, slope in slopes.items()})
        mismatch += abs(value.re) + value.error
        errors += sum(slope.error for slope in slopes.values())
    if mismatch * UNIT + RADIUS * errors > SIGMA * RADIUS:  # the sum over the rows is at least the Euclidean norm
        raise UnprovedError("the point does not meet the equations closely enough")
    if cholesky(rows, 2 * SIGMA**2, budget)[1] > SIGMA**2:
        raise UnprovedError("the equations are not independent at the point")


def breach(fact: Fact, values: dict[int, Ball]) -> Fraction:
    """At least how far a constraint is broken, anywhere in these balls. If it is not positive, the constraint holds."""
    parts = [part.at(values) for part in fact.parts]
    if fact.kind is Kind.EQUATION:
        return sum(parts, Ball(0)).size()
    if fact.kind is Kind.NORM:
        return (parts[1] + parts[2] * J).size() - parts[0].lowest()
    (margin,) = parts
    return -margin.lowest()


def rough_angle(voltage: Ball) -> int | None:
    """A multiple of 30° that is within 45° of the angle of every phasor in the ball; None if the ball is near zero."""
    degrees = max(range(0, 360, 30), key=lambda degrees: (voltage * turn(-degrees)).re)
    turned = voltage * turn(-degrees)
    return degrees if turned.re - turned.error > abs(turned.im) + turned.error else None


def angles_unwind(problem: Problem, values: dict[int, Ball]) -> bool:
    """Whether the buses have angles that meet the windows as real numbers, given that they do so modulo 360°.

    They do not if they add up to a whole turn round a loop. Give each bus a rough angle, with any whole turns added,
    and take its true angle within 45° of that. Suppose that a branch's rough difference is less than 180° from its
    window's middle. Then its true difference is less than 270° from it, so it is in the window itself and not in a copy
    a turn away, as those begin 270° or more from the middle.
    """
    ties: defaultdict[int, list[tuple[int, Fraction]]] = defaultdict(list)
    for window in problem.network.windows:
        middle = (window.low + window.high) / 2
        ties[window.source].append((window.target, -middle))
        ties[window.target].append((window.source, middle))
    angles: dict[int, int] = {}
    for start in ties:
        waiting: list[tuple[int, Fraction | None]] = [(start, None)]
        while waiting:
            bus, expected = waiting.pop()
            if bus not in angles:
                rough = rough_angle(values[problem.unknowns[Name(Variable.VOLTAGE, (bus,))].symbol])
                if rough is None:
                    return False
                angles[bus] = rough if expected is None else rough + 360 * round((expected - rough) / 360)
                waiting += [(other, angles[bus] + offset) for other, offset in ties[bus]]
    return all(abs(angles[bus] + offset - angles[other]) < 180 for bus in ties for other, offset in ties[bus])


def highest_cost(problem: Problem, values: dict[int, Ball]) -> Fraction:
    smooth = sum((cost.at(values).highest() for cost in problem.smooth_costs), ZERO)
    return smooth + sum(max(line.at(values).highest() for line in lines) for lines in problem.curves)


def prove_limits(problem: Problem, ball: dict[int, Ball]) -> None:
    for name in problem.constraints:
        if problem.facts[name].kind is not Kind.EQUATION and breach(problem.facts[name], ball) > 0:
            raise UnprovedError(f"the point is not strictly within the limit '{name}'")
    if not angles_unwind(problem, ball):
        raise UnprovedError("the point's angles wind round a loop, or a voltage is zero")


def upper_bound(problem: Problem, point: Point, budget: Budget) -> Fraction:
    """An exactly feasible point costs no more. This rests on no assumption."""
    if unchecked := point.keys() - set(problem.free):
        raise UnprovedError(f"the point gives a value to {min(map(str, unchecked))}, which is no free variable")
    ball = enclosed(problem, point, RADIUS)
    prove_limits(problem, ball)
    prove_equations(problem, point, budget)
    return highest_cost(problem, ball)


# ======================================================================================================================
# 6. The verdict. Lower bounds are printed rounded down, and upper bounds rounded up.
# ======================================================================================================================

UNITS = {"cost": "$/h", "losses": "MW", "plan": "MW^2", "margin": "for minus the load factor"}
LARGEST_SHOWN = 10**309
TERMINAL_WIDTH, VALUE_COLUMN = 80, 13


def decimal(value: Limit, rounded: Callable[[Fraction], int], places: int = 6) -> str:
    if not finite(value) or abs(value) > LARGEST_SHOWN:
        return "more than 1e309" if value > 0 else "less than -1e309"
    digits = rounded(value * 10**places)
    whole, rest = divmod(abs(digits), 10**places)
    return f"{'-' if digits < 0 else ''}{whole}.{rest:0{places}d}"


class Findings(NamedTuple):
    """What the verifier derives itself. `faults` say why a claim is not proved; with none, all of them are."""

    problem: Problem
    lower: Limit
    upper: Fraction | None
    faults: list[str]


def examine(proof: Proof, length: int) -> Findings:
    problem, budget, faults = Problem(proof.statement), Budget(length), []
    lower, upper = lower_bound(problem, proof.tree, [], budget), None
    if proof.version == 1 and finite(lower):  # it made no allowance for curves that rounding has bent
        lower += min(problem.overcharge, CONVEXITY_TOLERANCE * abs(lower))
    if proof.infeasible and lower < math.inf:
        faults.append("the certificate does not show that the problem is infeasible")
    if lower == math.inf and problem.assumptions:
        faults.append("no point meets both the constraints and the assumptions, which proves nothing")
    if proof.lower_bound is not None and lower < proof.lower_bound:
        faults.append("the certificate gives less than the lower bound that is claimed")
    if proof.upper_bound is not None:
        try:
            if proof.point is None:
                raise UnprovedError("an upper bound needs a point")
            upper = upper_bound(problem, proof.point, budget)
        except UnprovedError as error:
            faults.append(str(error))
        if upper is not None and upper > proof.upper_bound:
            faults.append("the point may cost more than the upper bound that is claimed")
        if upper is not None and upper < lower:
            faults.append("a feasible point costs less than the lower bound, so an assumption is false")
    return Findings(problem, lower, upper, faults)


def gap_faults(proof: Proof, problem: Problem, gap: Fraction) -> list[str]:
    if proof.lower_bound is None or proof.upper_bound is None:
        return ["a gap needs both bounds, and the proof does not claim both"]
    if problem.assumptions:
        return ["a gap needs a lower bound that rests on no assumption"]
    if proof.upper_bound - proof.lower_bound > gap * abs(proof.upper_bound):
        return ["the bounds are further apart than --gap allows"]
    return []


def claims(proof: Proof, is_assuming: bool) -> str:
    objective = proof.statement.network.options.objective
    if proof.infeasible or proof.lower_bound is None:
        text = "no feasible point exists" + (" at any load factor" if objective == "margin" else "")
    elif objective == "margin":
        text = f"no feasible point has a load factor above {decimal(-proof.lower_bound, math.ceil)}"
    else:
        text = f"no feasible point costs less than {decimal(proof.lower_bound, math.floor)} {UNITS[objective]}"
    if is_assuming:
        text += ", under assumptions"
    if proof.upper_bound is None:
        return text
    if objective == "margin":
        return f"{text}; one has at least {decimal(-proof.upper_bound, math.floor)}"
    return f"{text}; one costs at most {decimal(proof.upper_bound, math.ceil)} {UNITS[objective]}"


def point_lines(proof: Proof, findings: Findings) -> list[tuple[str, str]]:
    """A point that is not proved to be feasible is only described. It gives no gap."""
    problem, objective = findings.problem, proof.statement.network.options.objective
    if proof.point is None:
        return []
    if findings.upper is None:
        values = enclosed(problem, proof.point, 0)
        worst = max([ZERO, *(breach(problem.facts[name], values) for name in problem.constraints)])
        winding = "" if angles_unwind(problem, values) else ", and its angles may wind round a loop"
        return [
            ("point", f"{decimal(highest_cost(problem, values), math.ceil)} {UNITS[objective]}"),
            ("violation", f"{decimal(worst, math.ceil, 12)} p.u.{winding}"),
            ("gap", "none: the point is not proved to be feasible"),
        ]
    lines = [
        ("point", f"{decimal(findings.upper, math.ceil)} {UNITS[objective]}"),
        ("violation", "none: an exactly feasible point lies within 2^-100 of the file's"),
    ]
    if not findings.faults and proof.lower_bound is not None and proof.upper_bound is not None:
        low, high, unit = proof.lower_bound, proof.upper_bound, UNITS[objective]
        relative = f"{decimal(100 * (high - low) / abs(high), math.ceil)}%" if high else "-"
        if objective == "margin":
            low, high, unit = -high, -low, "times the load"
        if problem.assumptions:
            unit += ", under assumptions"
        lines += [("optimum", f"in [{decimal(low, math.floor)}, {decimal(high, math.ceil)}] {unit}"), ("gap", relative)]
    return lines


def described(case: dict[str, Any]) -> str:
    """Nothing checks the file's own words. They are escaped and indented, so that they cannot pass for the report's."""
    text = f"{len(case['bus'])} buses, labelled {case.get('name')!a:.99}, changes {case.get('changes', [])!a:.999}"
    return ("\n" + " " * VALUE_COLUMN).join(textwrap.wrap(text, TERMINAL_WIDTH - VALUE_COLUMN - 1))


def report(data: dict[str, Any], proof: Proof, findings: Findings) -> str:
    problem, options = findings.problem, proof.statement.network.options
    lines = [("because", fault) for fault in findings.faults]
    lines.append(("case", described(data["case"])))
    lines.append(("options", json.dumps(data["options"])))
    lines += [("assumes", text) for text in problem.assumptions or ["nothing"]]
    if not proof.infeasible:
        lines.append(("derived", f"{decimal(findings.lower, math.floor)} {UNITS[options.objective]}"))
        lines += point_lines(proof, findings)
    verdict = "NOT PROVED" if findings.faults else "PROVED"
    heading = f"{verdict}: {claims(proof, bool(problem.assumptions))}"
    return "\n".join([heading, *(f"  {label}".ljust(VALUE_COLUMN) + text for label, text in lines)])


def main(path: str, about: Callable[[dict[str, Any]], None] | None = None, gap: float | None = None) -> int:
    """Prints the verdict and returns the exit status. `about` may raise UnprovedError if it meant another problem."""
    try:
        require(gap is None or 0 <= gap < math.inf, "--gap must be a finite number, and not negative")
        data, length = read(path)
        proof = read_proof(data)
        if about is not None:
            about(data)
        findings = examine(proof, length)
        if gap is not None:
            findings.faults.extend(gap_faults(proof, findings.problem, Fraction(gap)))
        text = report(data, proof, findings)
    except UnprovedError as error:
        print(f"NOT PROVED: {error}")
        return 1
    except (MalformedError, OSError, EOFError, zlib.error, OverflowError, RecursionError, MemoryError) as error:
        cause = "" if isinstance(error, MalformedError | OSError) else f"it is damaged ({type(error).__name__}): "
        print(ascii(f"error: {path}: {cause}{error!s:.200}")[1:-1], file=sys.stderr)
        return 2
    print(text)
    return 1 if findings.faults else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition(":")[0])
    parser.add_argument("proof", help="a file that lasserre-opf wrote with --proof")
    parser.add_argument("--gap", type=float, help="also require both bounds, within this relative gap")
    arguments = parser.parse_args()
    sys.exit(main(arguments.proof, gap=arguments.gap))
