"""A dictionary from pandapower's `to_ppc`: what it lacks, and what in it is not to be taken at its word."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BranchColumn as Br
from lasserre_opf.grid.columns import GenColumn as Gen
from lasserre_opf.grid.fields import case_from_fields
from lasserre_opf.grid.validate import listed

CURRENT_LIMITS = (
    "branch ratings limit the current, as in pandapower's runopp, unless flow_limit says otherwise; "
    "each is in MVA at 1 p.u."
)
_REMEDY = "pass the pandapower network itself in place of to_ppc(net)"
_PLACEHOLDER_RATE = 100.0  # MVA; what a power flow export gives a branch with no max_loading_percent
_LOSS_COLUMNS = 2  # loss_mw and loss_percent


def is_export(fields: Mapping[str, Any]) -> bool:
    internal = fields.get("internal")
    return isinstance(internal, Mapping) and "gen_is" in internal


def read_export(fields: Mapping[str, Any], name: str) -> Case:
    """The numbers as they stand, with notes. Only an export made for an optimal power flow has costs."""
    if np.shape(fields.get("dcline", ()))[1:] == (_LOSS_COLUMNS,):
        raise InputError(f"pandapower's export has the DC lines' losses, but not their buses or limits: {_REMEDY}")
    case = case_from_fields(fields, name)
    notes = [CURRENT_LIMITS] if case.branch[:, Br.RATE_A].any() else []
    if case.gencost is None:
        notes += _power_flow_notes(case)
    else:
        notes.append(
            "unlike runopp's problem, the export leaves a fixed sgen beyond its limits; and it turns over a cost curve "
            f"of several segments on a load or storage unit. If there are any, {_REMEDY}"
        )
    return replace(case, flow_limit="current", notes=(*case.notes, *notes))


def _power_flow_notes(case: Case) -> list[str]:
    placeholders = {
        "QMIN = QMAX = 0 in gen rows": (case.gen[:, Gen.QMIN] == 0) & (case.gen[:, Gen.QMAX] == 0),
        f"RATE_A = {_PLACEHOLDER_RATE:g} in branch rows": case.branch[:, Br.RATE_A] == _PLACEHOLDER_RATE,
    }
    found = [f"{what} {listed(np.flatnonzero(rows) + 1)}" for what, rows in placeholders.items() if rows.any()]
    notes = [
        "pandapower made this export for a power flow: it has no costs or DC lines, controllable loads and static "
        f"generators are fixed, and external grids do not hold their voltage. For runopp's problem, {_REMEDY}"
    ]
    if found:
        notes.append(f"the export's placeholders are applied as limits, and may leave no solution: {'; '.join(found)}")
    return notes
