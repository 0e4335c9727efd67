"""Small networks as PYPOWER dictionaries, and PYPOWER as the outside judge of them."""

import copy

import numpy as np
from pypower.api import ext2int, makeYbus, ppoption, runopf


def bus(number, kind=1, pd=0.0, qd=0.0, gs=0.0, bs=0.0, va=0.0, vmax=1.1, vmin=0.9):
    return [number, kind, pd, qd, gs, bs, 1, 1.0, va, 230, 1, vmax, vmin]


def gen(at, pmax=300.0, pmin=0.0, qmax=300.0, qmin=-300.0, status=1, curve=(0,) * 6, pg=0.0, qg=0.0):
    return [at, pg, qg, qmax, qmin, 1.0, 100, status, pmax, pmin, *curve, 0, 0, 0, 0, 0]


def branch(source, target, r=0.01, x=0.1, b=0.0, rate=0.0, tap=0.0, shift=0.0, status=1, angles=(-360, 360)):
    return [source, target, r, x, b, rate, 0, 0, tap, shift, status, *angles]


def polynomial(*coefficients):
    return [2, 0, 0, len(coefficients), *coefficients]


def piecewise(*points):
    return [1, 0, 0, len(points), *np.ravel(points)]


def network(buses, gens, branches, costs, **more):
    width = max(map(len, costs))
    tables = {"bus": buses, "gen": gens, "branch": branches, "gencost": [c + [0] * (width - len(c)) for c in costs]}
    return {"version": "2", "baseMVA": 100.0} | {k: np.array(v, dtype=float) for k, v in (tables | more).items()}


def random_network(seed, size):
    """A ring with taps, shifts, shunts, a parallel line, dead elements, two generators at a bus and odd numbering."""
    rng = np.random.default_rng(seed)
    u = rng.uniform
    numbers = rng.choice(np.arange(1, 90), size, replace=False).tolist()
    buses = [bus(n, 1, u(0, 60), u(-10, 25), u(0, 4), u(-8, 8)) for n in numbers]
    buses[0][1], buses[-1][1] = 2, 3
    ends = [(numbers[k - 1], numbers[k]) for k in range(size)] + [(numbers[1], numbers[0])]
    branches = [
        branch(*pair, u(0.01, 0.05), u(0.08, 0.3), u(0, 0.2), u(90, 200), *((u(0.95, 1.05), u(-4, 4)) if k % 2 else ()))
        for k, pair in enumerate(ends)
    ]
    branches.insert(1, branch(numbers[0], numbers[-1], status=0))
    gens = [gen(numbers[0], 150), gen(numbers[1], status=0), gen(numbers[-1], 200, 5), gen(numbers[-1], 60, 0, 20, -20)]
    return network(buses, gens, branches, [polynomial(u(0, 0.1), u(5, 30), u(0, 50)) for _ in gens])


def pypower_opf(case, **options):
    """PYPOWER needs a rating on some branch, so unrated ones get one that cannot bind."""
    case = copy.deepcopy(case)
    case["branch"][case["branch"][:, 5] == 0, 5] = 9900
    tight = dict.fromkeys(("PDIPM_FEASTOL", "PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-8)
    return runopf(case, ppoption(VERBOSE=0, OUT_ALL=0, **tight, **options))


def pypower_flows(case, voltages):
    """In p.u.: the power into the network at each bus, and into each live branch at its two ends."""
    inner = ext2int(copy.deepcopy(case))
    y_bus, y_from, y_to = makeYbus(inner["baseMVA"], inner["bus"], inner["branch"])
    source, target = inner["branch"][:, :2].astype(int).T
    ends = ((slice(None), y_bus), (source, y_from), (target, y_to))
    return [voltages[at] * np.conj(matrix @ voltages) for at, matrix in ends]


def random_mesh(seed):
    """Four to six buses in a ring with chords, on short lines. Even seeds have one R/X ratio throughout.

    Every third has a bus with no injection. Odd multiples of five have negative prices.
    """
    rng = np.random.default_rng(seed)
    u, size = rng.uniform, int(rng.integers(4, 7))
    loads = rng.choice([90.0, 150.0, 330.0], size)
    empty = size - 1 if seed % 3 == 0 else None
    buses = [bus(k + 1, 2 if k else 3, *((0, 0) if k == empty else (load, load / 3))) for k, load in enumerate(loads)]
    ends = [(k + 1, (k + 1) % size + 1) for k in range(size)] + [(1, 3), (2, size)][: rng.integers(1, 3)]
    window = float(rng.choice([6, 30]))
    branches = []
    for pair in ends:
        x = float(np.exp(u(np.log(0.005), np.log(0.05))))
        r = x * (u(0.05, 0.4) if seed % 2 else 0.1)
        branches.append(branch(*pair, r, x, 0.01, rng.choice([280, 380, 450]), angles=(-window, window)))
    sites = sorted({0, *rng.choice(size - 1, 3, replace=False).tolist()})
    gens = [gen(k + 1, 650, 0, 420, -420) for k in sites]
    return network(buses, gens, branches, [polynomial(u(10, 45) * (-1 if seed % 10 == 5 else 1), 0) for _ in gens])


def feeder(switch, size=8):
    """A radial feeder on a base of 1 MVA, whose second and fifth branches are closed switches of this reactance."""
    buses = [bus(1, 3, vmin=1, vmax=1), *(bus(k, 1, 0.25, 0.1, vmin=0.8, vmax=1.2) for k in range(2, size + 1))]
    lines = [branch(k, k + 1, *((switch / 20, switch) if k in (2, 5) else (0.005, 0.009))) for k in range(1, size)]
    return network(buses, [gen(1, 50, -50, 50, -50)], lines, [polynomial(25, 0)]) | {"baseMVA": 1.0}


def feeder_cost(case):
    """A backward and forward sweep in currents, which no switch can disturb."""
    loads, impedances = case["bus"][1:, 2] + 1j * case["bus"][1:, 3], case["branch"][:, 2] + 1j * case["branch"][:, 3]
    voltages = np.ones(len(loads), dtype=complex)
    for _ in range(200):
        currents = np.cumsum(np.conj(loads / voltages)[::-1])[::-1]
        voltages = 1 - np.cumsum(impedances * currents)
    return 25 * currents[0].real
