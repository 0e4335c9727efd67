"""An operating point as pandas frames."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from lasserre_opf.diagnosis.operating_point import BranchFlow, OperatingPoint
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BusColumn, GenColumn


def point_frames(case: Case, point: OperatingPoint) -> dict[str, Any]:
    """Buses go by their numbers, limits by their names, and the rest by their rows from 1. What is unknown is NaN."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("tables as frames need pandas: pip install pandas") from None

    def by_row(name: str, count: int) -> Any:
        return pd.RangeIndex(1, count + 1, name=name)

    buses = pd.DataFrame(index=pd.Index(case.bus[:, BusColumn.BUS_I].astype(int), name="bus"))
    buses["vm"], buses["va_deg"] = point.vm, point.va_deg
    buses["pd_mw"], buses["qd_mvar"] = case.bus[:, BusColumn.PD], case.bus[:, BusColumn.QD]
    for name, prices in (("lam_p", point.lam_p), ("lam_q", point.lam_q)):
        buses[name] = np.nan if prices is None else np.array(prices, dtype=float)
    if case.bus_names:
        buses["name"] = case.bus_names

    powers = {"bus": case.gen[:, GenColumn.GEN_BUS].astype(int), "pg_mw": point.pg_mw, "qg_mvar": point.qg_mvar}
    columns = [field.name for field in fields(BranchFlow)]
    branches = pd.DataFrame(list(map(asdict, point.branches)), by_row("branch", len(point.branches)), columns)
    dc_lines = by_row("dcline", len(point.dc_flows))

    limits = dict.fromkeys(point.binding, (True, np.nan, ""))
    for found in point.shadow_prices or ():
        limits[found.limit] = (found.limit in limits, found.price, found.per)
    return {
        "bus": buses,
        "gen": pd.DataFrame(powers, by_row("gen", len(case.gen))),
        "branch": branches.astype({"loading": float}),
        "dcline": pd.DataFrame(list(point.dc_flows), dc_lines, ["pf_mw", "qf_mvar", "qt_mvar"]),
        "limit": pd.DataFrame(list(limits.values()), pd.Index(list(limits), name="limit"), ["binding", "price", "per"]),
    }
