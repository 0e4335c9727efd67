"""The columns of MATPOWER's matrices, named as in its manual (appendix B). Indices are 0-based."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class BusType(IntEnum):
    PQ = 1
    PV = 2
    REF = 3
    NONE = 4


class CostModel(IntEnum):
    PW_LINEAR = 1
    POLYNOMIAL = 2


class BusColumn(IntEnum):
    BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)
    LAM_P, LAM_Q, MU_VMAX, MU_VMIN = range(13, 17)


class GenColumn(IntEnum):
    GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
    PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX, RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF = range(10, 21)
    MU_PMAX, MU_PMIN, MU_QMAX, MU_QMIN = range(21, 25)


class BranchColumn(IntEnum):
    F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)
    PF, QF, PT, QT, MU_SF, MU_ST, MU_ANGMIN, MU_ANGMAX = range(13, 21)


class CostColumn(IntEnum):
    MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)


class DcColumn(IntEnum):
    F_BUS, T_BUS, BR_STATUS, PF, PT, QF, QT, VF, VT, PMIN, PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(17)
    MU_PMIN, MU_PMAX, MU_QMINF, MU_QMAXF, MU_QMINT, MU_QMAXT = range(17, 23)


class ConductanceColumn(IntEnum):
    """pandapower's `branch_g`: each branch's total shunt conductance in p.u., shared between its ends like BR_B."""

    BR_G = 0


class CurrentColumn(IntEnum):
    """`branch_current`: a limit on the current at both ends, in MVA at 1 p.u., besides RATE_A. 0 is no limit."""

    RATE_I = 0


COLUMNS: dict[str, type[IntEnum]] = {
    "bus": BusColumn,
    "gen": GenColumn,
    "branch": BranchColumn,
    "gencost": CostColumn,
    "dcline": DcColumn,
    "dclinecost": CostColumn,
    "branch_g": ConductanceColumn,
    "branch_current": CurrentColumn,
}
REQUIRED = ("bus", "gen", "branch")
BRANCH_EXTRAS = ("branch_g", "branch_current")  # not MATPOWER's; each holds one number for each branch
LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}
LEAST_COLUMNS |= dict.fromkeys(BRANCH_EXTRAS, 1)
FULL_TURN = 360.0


def widened(table: str, matrix: Floats, width: int) -> Floats:
    """A copy with at least `width` columns, in which the added columns change nothing about the case."""
    result = np.zeros((len(matrix), max(width, matrix.shape[1])))
    result[:, : matrix.shape[1]] = matrix
    if table == "branch" and matrix.shape[1] <= BranchColumn.ANGMIN < width:
        result = widened("", result, BranchColumn.ANGMAX + 1)
        result[:, [BranchColumn.ANGMIN, BranchColumn.ANGMAX]] = -FULL_TURN, FULL_TURN
    return result
