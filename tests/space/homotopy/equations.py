"""The power flow equations of a case, for the homotopy's tests and benchmark."""

from dataclasses import dataclass

import numpy as np

from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.load import load_case
from lasserre_opf.space.homotopy import ONE, QuadraticSystem


@dataclass(frozen=True)
class PowerFlow:
    """x holds the real parts of the voltages, then their imaginary parts but for the slack's, which is bus 0.

    `rows` finds an equation by kind ("p", "q" or "v") and bus index. `varying` are the generators' equations.
    """

    system: QuadraticSystem
    parameters: np.ndarray
    rows: dict
    varying: list

    def at(self, **changes):
        """The parameters, with for example p4=2.21 for the net injection at bus index 4."""
        point = self.parameters.copy()
        for name, value in changes.items():
            point[self.rows[name[0], int(name[1:])]] = value
        return point


def power_flow(case, zero_current=False):
    """P and Q at load buses, P and |V|² at generator buses, and V itself at the slack.

    `zero_current` writes I = 0 for S = 0 at buses with no injection, which leaves out the solutions with V = 0 there.
    """
    network = interpret(load_case(str(case)))
    n = len(network.buses)
    y = np.diag([bus.shunt for bus in network.buses]).astype(complex)
    for line in network.branches:
        ends = [line.source, line.target]
        y[np.ix_(ends, ends)] += [[line.yff, line.yft], [line.ytf, line.ytt]]
    parts = [[(0, 1)]] + [[(i, 1), (n + i - 1, 1j)] for i in range(1, n)]  # V = Σ unit·x[variable]
    injections = np.array([-bus.demand for bus in network.buses], complex)
    for generator in network.generators:
        injections[generator.bus] += generator.pg
    generating = {generator.bus for generator in network.generators}

    equations = {("v", 0): ([(0, ONE, 1.0)], 1.0)}
    for i in range(1, n):
        # S_i = Σ_k V_i·conj(Y_ik·V_k)
        s = [(a, b, u * np.conj(y[i, k] * w)) for k in np.flatnonzero(y[i]) for a, u in parts[i] for b, w in parts[k]]
        if zero_current and i not in generating and injections[i] == 0:
            s = [(b, ONE, y[i, k] * w) for k in np.flatnonzero(y[i]) for b, w in parts[k]]
        equations["p", i] = [(a, b, c.real) for a, b, c in s], injections[i].real
        if i in generating:
            equations["v", i] = [(a, a, 1.0) for a, _ in parts[i]], 1.0
        else:
            equations["q", i] = [(a, b, c.imag) for a, b, c in s], injections[i].imag
    terms = [(row, *term) for row, (terms, _) in enumerate(equations.values()) for term in terms]
    return PowerFlow(
        QuadraticSystem(2 * n - 1, terms, [(i, n + i - 1) for i in range(1, n)]),
        np.array([value for _, value in equations.values()]),
        {name: row for row, name in enumerate(equations)},
        [row for row, (_, bus) in enumerate(equations) if bus in generating],
    )
