"""From the fields of a MATPOWER struct or a PYPOWER dictionary to a Case, as MATPOWER's loadcase would."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case, Place
from lasserre_opf.grid.columns import COLUMNS, REQUIRED, Floats, widened
from lasserre_opf.grid.columns import BranchColumn as Br
from lasserre_opf.grid.columns import GenColumn as Gen

VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
USED = ("version", "baseMVA", *COLUMNS)


def _names(text: str) -> list[str]:
    return text.split()


# Each of these changes the optimal power flow in the program that defines it.
UNMODELLED = [
    *_names("A l u N Cw H fparm z0 zl zu user_constraints userfcn reserves if softlims"),  # MATPOWER
    *_names("bus3p gen3p line3p load3p shunt3p xfmr3p buslink sys_wide_zip_loads"),
    *_names("storage switch dcbus dcconv dcbranch busdc convdc branchdc"),  # PowerModels, MatACDC
    *_names("bus_dc branch_dc source_dc svc ssc tcsc vsc zip_loads"),  # pandapower
    *_names("branch_r_asym branch_x_asym branch_g_asym branch_b_asym"),
]
# Labels and the results of an earlier solution, whose loss needs no note.
_HARMLESS = [
    *_names("areas bus_name flow_limit gentype genfuel name order internal"),
    *_names("success et iterations f x om mu var nle nli nln lin qdc cost raw"),
]
_PANDAPOWER_BUS_COLUMNS, _PANDAPOWER_ZIP_COLUMNS = 18, [13, 14, 16, 17]


def case_from_fields(
    fields: Mapping[str, Any],
    name: str,
    path: Path | None = None,
    places: Mapping[str, Sequence[Place]] | None = None,
    notes: Sequence[str] = (),
) -> Case:
    """`places` gives the file and line of each row of each field."""
    places, notes = places or {}, list(notes)

    def error(key: str, cause: str) -> InputError:
        return InputError(cause, *places[key][0]) if places.get(key) else InputError(cause, path)

    if missing := [key for key in ("baseMVA", *REQUIRED) if fields.get(key) is None]:
        raise InputError(f"this is not a whole MATPOWER case: it has no {', '.join(missing)}", path)
    tables: dict[str, Any] = {}
    for key in USED[1:]:
        if fields.get(key) is not None:
            if (matrix := _numbers(fields[key])) is None:
                raise error(key, f"{key} must be a matrix of numbers, with rows of equal length")
            tables[key] = matrix
    extras = {str(key): value for key, value in fields.items() if key not in USED} | _from_pandapower(fields, tables)
    for key, matrix in tables.items():
        if np.iscomplexobj(matrix) and matrix.imag.any():
            raise error(key, f"{key} holds complex numbers")
        tables[key] = matrix.real.astype(float, copy=False)
    if (base := tables.pop("baseMVA")).size != 1:
        raise error("baseMVA", "baseMVA must be one number")

    version = _version(fields.get("version"))
    if version not in ("", "1", "2"):
        raise error("version", "the format version must be '1' or '2'")
    if version == "1" and tables["gen"].shape[1] > Gen.MU_PMAX:
        raise error("gen", "gen has too many columns for format version 1; set version to '2'")
    if version == "1" or (not version and tables["gen"].shape[1] < Gen.MU_PMAX):
        tables["gen"], tables["branch"] = _version_2(tables["gen"], tables["branch"], notes)

    present = [key for key, value in extras.items() if not _empty(value)]
    unmodelled = tuple(key for key in present if key in UNMODELLED)
    if ignored := [key for key in present if key not in UNMODELLED and key not in _HARMLESS]:
        notes.append(f"fields ignored, as by MATPOWER: {', '.join(ignored[:20])}" + (", ..." if ignored[20:] else ""))
    names = _bus_names(fields.get("bus_name"), len(tables["bus"]), notes)
    told = tuple(dict.fromkeys(notes))
    case = Case(name, path, base.item(), **tables, unmodelled=unmodelled, notes=told, places=places, bus_names=names)
    if _label(fields.get("flow_limit")) == "current":  # as `write_case` marks it
        return replace(case, flow_limit="current", notes=(*told, "as flow_limit says, RATE_A limits the current"))
    return case


def _bus_names(value: Any, buses: int, notes: list[str]) -> tuple[str, ...]:
    """One line of text for each bus. Names change no result, so a case whose names do not fit is read without them."""
    if _empty(value):
        return ()
    cells = value.ravel() if isinstance(value, np.ndarray) else value if isinstance(value, list | tuple) else [value]
    if len(cells) == buses and None not in (names := [_label(cell) for cell in cells]):
        return tuple(name or "" for name in names)
    notes.append(f"bus_name is ignored: it does not hold one text for each of the {buses} buses")
    return ()


def _label(cell: Any) -> str | None:
    """A cell's text or number, without padding or control characters. SciPy wraps each cell's text in an array."""
    if isinstance(cell, np.ndarray) and cell.size <= 1:
        cell = cell.item() if cell.size else ""
    if isinstance(cell, int | float | np.number):
        return f"{cell:.15g}"
    return "".join(c if c.isprintable() else " " for c in cell).strip() if isinstance(cell, str) else None


def _numbers(value: Any) -> np.ndarray[Any, Any] | None:
    try:
        matrix = np.atleast_2d(np.asarray(value))
    except (ValueError, TypeError):
        return None
    return matrix if matrix.dtype.kind in "biufc" else None


def _empty(value: Any) -> bool:
    if hasattr(value, "shape"):  # Sparse matrices too.
        return 0 in value.shape
    return value is None or (isinstance(value, Mapping | Sequence) and not value)


def _version(value: Any) -> str:
    if value is None or isinstance(value, str):
        return (value or "").strip()
    number = _numbers(value)
    return f"{number.real.item():g}" if number is not None and number.size == 1 else "unknown"


def _version_2(gen: Floats, branch: Floats, notes: list[str]) -> tuple[Floats, Floats]:
    """mpc_1to2: version 1 has no capability curves, ramp rates or angle limits, and its results follow at once."""
    if gen.ndim != 2 or branch.ndim != 2 or gen.shape[1] < Gen.PC1 or branch.shape[1] < Br.ANGMIN:
        return gen, branch  # Case names what is missing.
    multipliers, results = gen[:, Gen.PC1 :], branch[:, Br.ANGMIN :]
    if (results.shape[1] == 2 and results.any()) or (multipliers.shape[1] > 4 and multipliers.any()):
        notes.append(
            "as in MATPOWER, the case counts as format version 1, so its extra columns are not angle limits or "
            "capability curves. To apply them, return a struct with mpc.version = '2'"
        )
    flows = 6 if results.shape[1] >= 6 else 4 if results.shape[1] >= 4 else 0
    gen = np.hstack([widened("gen", gen[:, : Gen.PC1], Gen.MU_PMAX), multipliers[:, : 4 * (multipliers.shape[1] >= 4)]])
    branch = np.hstack([widened("branch", branch[:, : Br.ANGMIN], Br.PF), results[:, :flows]])
    return gen, widened("branch", branch, len(Br)) if flows == 6 else branch


def _from_pandapower(fields: Mapping[str, Any], tables: dict[str, Any]) -> dict[str, Any]:
    """Put the branches' shunt conductance (iron losses) in `tables`; return what else hides in extra columns."""
    branch, bus = tables["branch"], tables["bus"]
    if np.iscomplexobj(branch) and branch.ndim == 2 and branch.shape[1] > Br.BR_B and branch[:, Br.BR_B].imag.any():
        tables["branch"] = branch = branch.copy()  # The shunt admittance is j·b, so g = -Im b.
        tables["branch_g"] = -branch[:, [Br.BR_B]].imag
        branch[:, Br.BR_B] = branch[:, Br.BR_B].real
    internal = fields.get("internal")
    if "branch_g" in tables:
        conductance = tables["branch_g"].reshape(-1, 1)
        # to_ppc drops the branches that are out of service from `branch` but not from `branch_g`.
        kept = _numbers(internal.get("branch_is")) if isinstance(internal, Mapping) else None
        if len(conductance) != len(branch) and kept is not None and kept.size == len(conductance):
            conductance = conductance[kept.ravel() != 0]
        tables["branch_g"] = conductance
    if internal is not None and bus.shape[1:] == (_PANDAPOWER_BUS_COLUMNS,) and bus[:, _PANDAPOWER_ZIP_COLUMNS].any():
        return {"zip_loads": True}
    return {}
