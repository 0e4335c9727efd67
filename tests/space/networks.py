"""Studies of the bundled cases, and outside judges of their points."""

import numpy as np
from pypower.api import ext2int, makeYbus

from lasserre_opf.grid.load import load_case
from lasserre_opf.model.model import build_model
from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.space.relaxed import Study
from lasserre_opf.space.settings import SpaceSettings

PLAIN = {"tighten": "none", "betas": (), "fill": 0}


def model_of(case, *changes, **options):
    return build_model(load_case(case).with_changes(changes), ModelOptions(**options))


def study_of(case, *changes, **formulation):
    return Study.of(model_of(case, *changes), Formulation(**formulation))


def plain(**settings):
    """Neither tightening, pruning nor filling."""
    return SpaceSettings(**PLAIN | settings)


def as_pypower(case):
    return {"version": "2", "baseMVA": case.base_mva, **{name: table.copy() for name, table in case.tables.items()}}


def worst_breach(case, points):
    """By PYPOWER's admittances, in p.u.: how far any row of voltages is from the loads and limits of `case`."""
    data = ext2int(as_pypower(case))
    base, bus, gen, branch = (data[name] for name in ("baseMVA", "bus", "gen", "branch"))
    v = points[:, : 2 * len(bus)].copy().view(complex)
    y_bus, *y_ends = makeYbus(base, bus, branch)
    supply = v * (y_bus @ v.T).T.conj() + (bus[:, 2] + 1j * bus[:, 3]) / base
    limits = np.zeros((len(bus), 4))
    limits[gen[:, 0].astype(int)] = gen[:, [9, 8, 4, 3]] / base
    ranges = [(supply.real, *limits.T[:2]), (supply.imag, *limits.T[2:]), (abs(v), bus[:, 12], bus[:, 11])]
    for side, y in enumerate(y_ends):
        flow = abs(v[:, branch[:, side].astype(int)] * (y @ v.T).T)
        ranges.append((flow, 0, np.where(branch[:, 5] > 0, branch[:, 5] / base, np.inf)))
    return max(np.maximum(low - value, value - high).max() for value, low, high in ranges)


def wb2_sending_end(v2):
    """|V1| and S1 in p.u. for |V2| = v2, from V1 = V2 + Z·I."""
    current = np.conj((3.5 - 3.5j) / v2)
    v1 = v2 + (0.04 + 0.2j) * current
    return abs(v1), v1 * np.conj(current)
