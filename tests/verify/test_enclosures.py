"""The verifier's arithmetic, facts and estimates enclose what they claim to."""

import cmath
import math
import random
from fractions import Fraction

import mpmath
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf import verify
from tests.verify.by_hand import blank

SEEDS = st.integers(0, 2**32)


@given(st.fractions(-720, 720, max_denominator=1000))
def test_sines_and_cosines_are_enclosed(degrees):
    ball = verify.turn(degrees)
    with mpmath.workprec(400):
        true = mpmath.expjpi(mpmath.mpf(degrees.numerator) / degrees.denominator / 180) * verify.UNIT
        assert abs(true - mpmath.mpc(ball.re, ball.im)) <= ball.error < 2**20


@given(SEEDS)
def test_products_and_inverses_are_enclosed_from_the_edge_of_a_ball(seed):
    rng = random.Random(seed)
    with mpmath.workprec(1200):
        balls, values = [], []
        for _ in range(2):
            re, im = (rng.choice([-1, 1]) * rng.getrandbits(rng.randrange(200, 300)) for _ in range(2))
            balls.append(verify.Ball(re, im, rng.getrandbits(rng.choice([1, 100, 190]))))
            values.append((mpmath.mpc(re, im) + balls[-1].error * mpmath.expjpi(rng.uniform(0, 2))) / verify.UNIT)
        for ball, true in ((balls[0] * balls[1], values[0] * values[1]), (balls[0].inverse(), 1 / values[0])):
            assert abs(true * verify.UNIT - mpmath.mpc(ball.re, ball.im)) <= ball.error
            assert abs(true) * ball.size().denominator <= ball.size().numerator


@given(SEEDS)
def test_the_estimate_is_below_a_polynomial_everywhere_within_the_radii(seed):
    """In one complex and two real symbols. The pure powers let the second estimate be the better one."""
    rng, symbols = random.Random(seed), [0, 1, -1, -2]
    radii = {symbol: rng.choice([0.5, 2, 100]) for symbol in (0, -1, -2)}
    terms = {(0, 0, 1, 1): rng.uniform(-0.1, 2), (-1, -1): rng.uniform(-0.1, 2), (-2,) * 4: rng.uniform(-0.1, 2)}
    for _ in range(rng.randrange(4)):
        terms[tuple(sorted(rng.choices(symbols, k=rng.randrange(4))))] = complex(rng.gauss(0, 1), rng.gauss(0, 1))
    enclosed = verify.Polynomial((m, verify.Ball.of(Fraction(c.real), Fraction(c.imag))) for m, c in terms.items())
    least = verify.least_real_part(enclosed, lambda symbol: Fraction(radii[verify.unconjugated(symbol)]))
    draws = np.random.default_rng(seed)
    at = {s: np.minimum(r, np.exp(draws.uniform(-3, math.log(2 * r), 4000))) for s, r in radii.items()}
    at = {
        s: size * (draws.choice([-1, 1], 4000) if s else np.exp(2j * np.pi * draws.random(4000)))
        for s, size in at.items()
    }
    at[1] = at[0].conj()
    values = sum(c * math.prod(at[symbol] for symbol in monomial) for monomial, c in terms.items()).real
    assert least <= values.min() + 1e-9 * (1 + abs(values.min()))


@given(SEEDS)
def test_every_fact_and_range_holds_at_a_point_on_the_edge_of_its_limits(seed):
    """The case is made to fit a point, whose flows are computed here from the π model, with limits that bind."""
    rng = random.Random(seed)
    v = [cmath.rect(rng.uniform(0.8, 1.2), rng.uniform(-0.6, 0.6)) for _ in range(2)]
    z, b, tap, shift = (
        complex(rng.uniform(0, 0.1), rng.uniform(0.1, 1)),
        rng.random(),
        rng.uniform(0.9, 1.1),
        rng.gauss(0, 9),
    )
    inner = v[0] / cmath.rect(tap, math.radians(shift))
    s = [x * ((x - y) / z + 0.5j * b * x).conjugate() for x, y in ((inner, v[1]), (v[1], inner))]
    angle = math.degrees(cmath.phase(v[0] / v[1]))

    def around(value, width):
        return rng.choice([(value, value + width), (value - width, value), (value - width / 2, value + width / 2)])

    limits = [around(abs(x), 0.2) for x in v]
    case = {
        "baseMVA": 1,
        "bus": [[k + 1, 2, 0, 0, 0, 0, 1, 1, 0, 1, 1, high, low] for k, (low, high) in enumerate(limits)],
        "gen": [[k, 0, 0, "Inf", "-Inf", 1, 1, 1, "Inf", "-Inf"] for k in (1, 2)],
        "branch": [
            [1, 2, z.real, z.imag, b, max(map(abs, s)), 0, 0, tap, shift, 1, *around(angle, rng.uniform(1, 179))]
        ],
        "gencost": [[2, 0, 0, 0]] * 2,
    }
    problem = verify.Problem(verify.read_statement(blank(case)))
    point = {f"V{k + 1}": [[x.real], [x.imag]] for k, x in enumerate(v)}
    point |= {
        f"{side}g{k + 1}": [[part]] for k, x in enumerate(s) for side, part in zip("PQ", (x.real, x.imag), strict=True)
    }
    values = verify.enclosed(problem, verify.read_point(point), 0)
    assert sum("cut" in str(name) for name in problem.facts) == 4
    for name, (kind, parts) in problem.facts.items():
        for fact in [[part] for part in parts] if kind is verify.Kind.INEQUALITY else [parts]:
            assert verify.breach(verify.Fact(kind, fact), values) < 1e-9, name
