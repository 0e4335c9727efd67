"""Rows of MATPOWER's matrices that mean what another tool means, where MATPOWER has a convention of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lasserre_opf.grid.columns import LEAST_COLUMNS, CostModel, Floats
from lasserre_opf.grid.columns import DcColumn as Dc
from lasserre_opf.grid.columns import GenColumn as Gen

NO_COST: tuple[float, ...] = (float(CostModel.POLYNOMIAL), 0.0, 0.0, 1.0, 0.0)
_ALMOST_ZERO = 1e-10  # MW; what pandapower's runopp adds to each limit

Range = tuple[float, float]
CostRow = tuple[float, ...]


def free_power_factors(gen: Floats) -> None:
    """MATPOWER ties Q to P in a row with PMIN < PMAX = 0, and no other tool does. So move that PMAX just off 0."""
    gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = _ALMOST_ZERO


def dcline_row(ends: Sequence[float], on: bool, drawn: Range, losses: Range, q_from: Range, q_to: Range) -> Floats:
    """A line that draws pf MW within `drawn`, loses losses[0] + losses[1]·pf, and injects MVAr at each end."""
    row = np.zeros(LEAST_COLUMNS["dcline"])
    row[[Dc.F_BUS, Dc.T_BUS, Dc.BR_STATUS, Dc.VF, Dc.VT]] = *ends, on, 1, 1
    row[[Dc.QMINF, Dc.QMAXF, Dc.QMINT, Dc.QMAXT, Dc.LOSS0, Dc.LOSS1]] = *q_from, *q_to, *losses
    # MATPOWER applies a negative limit to the power delivered, not to the power drawn.
    row[[Dc.PMIN, Dc.PMAX]] = [limit if limit >= 0 else (1 - losses[1]) * limit - losses[0] for limit in drawn]
    return row


def cost_matrix(rows: Sequence[Sequence[float]]) -> Floats:
    """Rows of `gencost` or `dclinecost`, padded to one length."""
    width = max(map(len, rows), default=0)
    return np.array([[*row, *[0.0] * (width - len(row))] for row in rows])
