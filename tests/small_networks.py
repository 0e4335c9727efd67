"""Seeded networks of a few buses, with the everyday data that make a relaxation inexact."""

import numpy as np

from lasserre_opf import load_case
from tests.networks import branch, bus, gen, network, piecewise, polynomial, pypower_opf

PIECEWISE = 1


def small_network(seed):
    """Two to six buses on long lines: a tree with up to two more branches, taps, shifts and some ratings.

    Half of the costs are piecewise linear, units often share a bus, and a quarter of the prices are negative.
    """
    rng = np.random.default_rng([seed, 22])
    u, size = rng.uniform, int(rng.integers(2, 7))
    buses = []
    for number in range(1, size + 1):
        load = (u(10, 90), u(-30, 30)) if number == size or u() < 0.7 else (0, 0)
        buses.append(
            bus(number, 3 if number == 1 else 1, *load, vmax=rng.choice([1.05, 1.1]), vmin=rng.choice([0.9, 0.95]))
        )
    ends = [(int(rng.integers(1, number)), number) for number in range(2, size + 1)]
    ends += [tuple(1 + rng.choice(size, 2, replace=False)) for _ in range(rng.integers(0, min(3, size - 1)))]
    branches = []
    for pair in ends:
        x = u(0.05, 0.4)
        transformer = (u(0.95, 1.05), u(-10, 10)) if u() < 0.2 else ()
        rate = rng.choice([0, 0, 120, 200])
        branches.append(branch(*pair, x * u(0.05, 0.5), x, rng.choice([0, 0.1, 0.4]), rate, *transformer))
    sites = [1, *(1 + rng.choice(size, rng.integers(1, 4))).tolist()]
    if u() < 0.4:
        sites.append(sites[-1])
    gens = [
        gen(at, u(100, 400), rng.choice([0, 0, 10]), rng.choice([50, 300]), -rng.choice([10, 30, 300])) for at in sites
    ]
    for at in sites:
        buses[at - 1][1] = max(buses[at - 1][1], 2)
    return network(buses, gens, branches, [_cost(rng, unit[8]) for unit in gens])


def _cost(rng, pmax):
    price = rng.uniform(5, 40) * (-1 if rng.uniform() < 0.25 else 1)
    if rng.uniform() < 0.5:
        return polynomial(rng.choice([0, 0.05]), price, 0)
    powers = np.r_[0, np.sort(rng.uniform(0.05, 0.6, 2)), 1] * pmax
    slopes = price + np.r_[0, np.cumsum(rng.uniform(1, 15, 2))]
    return piecewise(*zip(powers, np.r_[0, np.cumsum(slopes * np.diff(powers))], strict=True))


def pypower_cost(case):
    """The cost of PYPOWER's dispatch, or None if it finds none.

    Its own figure leaves out the first unit's cost if no other is a polynomial, and it crashes if none is.
    """
    if (case["gencost"][:, 0] == PIECEWISE).all() or not (result := pypower_opf(case))["success"]:
        return None
    total = 0.0
    for power, (kind, _, _, count, *numbers) in zip(result["gen"][:, 1], case["gencost"], strict=True):
        if kind == PIECEWISE:
            total += np.interp(power, *np.reshape(numbers[: 2 * int(count)], (-1, 2)).T)
        else:
            total += np.polyval(numbers[: int(count)], power)
    return float(total)


def with_segments(name, count=3):
    """A bundled case with each cost replaced by its chords over equal parts of the unit's range."""
    case = load_case(name)
    costs = []
    for unit, cost in zip(case.gen, case.gencost, strict=True):
        powers = np.linspace(unit[9], unit[8], count + 1)
        costs.append(piecewise(*zip(powers, np.polyval(cost[4 : 4 + int(cost[3])], powers), strict=True)))
    return network(case.bus, case.gen, case.branch, costs) | {"baseMVA": case.base_mva}
