"""Read a user's point from a file or from another tool's object."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.importers.powermodels import read_json
from lasserre_opf.grid.load import CaseSource, is_pandapower, load_case
from lasserre_opf.grid.network import Network
from lasserre_opf.grid.points.documents import from_document
from lasserre_opf.grid.points.rows import LARGEST_VALUE, CasePoint, from_solved_case
from lasserre_opf.grid.validate import listed


def read_point(source: CaseSource, case: Case, network: Network) -> CasePoint:
    """It has a finite value for everything that is in service."""
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    try:
        point = _from_file(path, case, network) if path else _from_object(source, case, network)
        _require_whole(point, network)
    except InputError as error:
        if error.path is not None:
            raise
        raise InputError(error.cause, path) from None
    return point


def _from_file(path: Path, case: Case, network: Network) -> CasePoint:
    if not os.path.exists(path) or os.path.isdir(path):
        raise InputError("there is no such file; a point is a solved MATPOWER case, or JSON of PowerModels or our own")
    if path.suffix.lower() == ".json":
        return from_document(read_json(path), case, network)
    return from_solved_case(load_case(path), case, network)


def _from_object(source: Any, case: Case, network: Network) -> CasePoint:
    if is_pandapower(source):
        from lasserre_opf.grid.points.pandapower_results import read_results

        return from_solved_case(read_results(source), case, network)
    if isinstance(source, Case) or (isinstance(source, Mapping) and isinstance(source.get("bus"), np.ndarray | list)):
        return from_solved_case(load_case(source), case, network)
    if not isinstance(source, Mapping):
        kinds = "a path, a PYPOWER result, a solved pandapower network, a dictionary or a Result"
        raise InputError(f"a point is {kinds}, not {type(source).__name__}")
    return from_document(source, case, network)


def _require_whole(point: CasePoint, network: Network) -> None:
    needed = (
        ("voltage for bus", point.voltages, {bus.row: bus.number for bus in network.buses}),
        ("power for generator", point.powers, {unit.row: unit.row + 1 for unit in network.generators}),
        ("flow for DC line", point.dc_flows, {line.row: line.row + 1 for line in network.dclines}),
    )
    for what, values, numbers in needed:
        usable = abs(values).max(axis=1) < LARGEST_VALUE
        if missing := [number for row, number in numbers.items() if not usable[row]]:
            cause = "it is for another network, or its solver diverged"
            raise InputError(f"the point has no finite {what} {listed(missing)}: {cause}")
