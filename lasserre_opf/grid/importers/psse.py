"""A PSS/E RAW file, read by powerio and checked for what powerio would pass over without a word."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.fields import case_from_fields
from lasserre_opf.grid.importers.powerio_case import Record, matpower_fields, parse
from lasserre_opf.grid.importers.psse_sections import RawText, split_sections
from lasserre_opf.grid.matlab.text import decode, read_bytes
from lasserre_opf.grid.validate import listed

# Sections that hold labels, groupings and schedules, none of which enters an optimal power flow.
_HARMLESS = ("ZONE", "OWNER", "INTER-AREA TRANSFER", "MULTI-SECTION LINE", "SYSTEM-WIDE")
_SKIPPED = re.compile(r"PSS/E (.+) section \(.*\) is not modeled")
# Fields of a generator record before revision 35, which inserts one earlier: its step-up's RT and XT, and PT and PB.
_STEP_UP, _POWER_LIMITS = (11, 12), (16, 17)
_NO_COSTS = "RAW files hold no costs: minimise the losses with --objective losses"


def read_raw(path: Path) -> Case:
    raw = split_sections(decode(read_bytes(path), path), path)
    notes = [_NO_COSTS]
    try:
        network, warnings = parse(raw.text, "psse", path, notes)
    except InputError as error:
        raise InputError(error.cause, path, raw.line_with(error.cause)) from None
    skipped = [found[1] for warning in warnings if (found := _SKIPPED.match(warning))]
    notes += [f"powerio: {warning}" for warning in warnings if not _SKIPPED.match(warning)]
    notes += [*_check_generators(raw, path), *_held_fixed(network)]
    for line in network["hvdc"]:
        line |= {"pmin": line["pf"], "pmax": line["pf"], "loss0": line["pf"] - line["pt"], "loss1": 0.0}
    lost = {f"{name} DATA": raw.sections.get(name, [])[:1] for name in skipped if name not in _HARMLESS}
    lost |= {name: [] for name in ("static_var_compensators", "storage") if any(u["in_service"] for u in network[name])}
    places = {name: [(path, line) for line, _ in records] for name, records in lost.items()}
    for table, section, found in (("bus", "BUS", network["buses"]), ("gen", "GENERATOR", network["generators"])):
        if len(records := raw.sections.get(section, [])) == len(found):  # Otherwise buses were merged.
            places[table] = [(path, line) for line, _ in records]
    case = case_from_fields(matpower_fields(network, notes), path.stem, path, places, notes)
    return replace(case, unmodelled=tuple(lost))


def _check_generators(raw: RawText, path: Path) -> Iterator[str]:
    """Refuse a generator with no limits on P, for which powerio would take 0. Yield a note on step-up transformers."""
    shift, stepped = int(raw.revision >= 35), []
    for row, (line, fields) in enumerate(raw.sections.get("GENERATOR", []), 1):
        if not all(k + shift < len(fields) and fields[k + shift] for k in _POWER_LIMITS):
            raise InputError("this generator has no PT or PB; an optimal power flow needs both limits", path, line)
        if any(re.match(r"[^eE]*[1-9]", fields[k + shift]) for k in _STEP_UP):
            stepped.append(row)
    if stepped:
        yield f"the step-up transformers given as RT and XT are left out, in gen rows {listed(stepped)}"


def _held_fixed(network: Record) -> Iterator[str]:
    """Notes on the equipment that PSS/E adjusts during a power flow, and that keeps the file's setting here."""
    transformers = [entry.get("value", entry) for entry in network["transformers_3w"]]
    windings = [*network["branches"], *(winding for unit in transformers for winding in unit["windings"])]
    if count := sum(bool((winding.get("control") or {}).get("enabled")) for winding in windings):
        yield f"taps and phase shifts keep the file's values; the file has automatic control on {count}"
    if buses := [shunt["bus"] for shunt in network["shunts"] if shunt["in_service"] and shunt.get("control")]:
        yield f"switched shunts keep their BINIT, at buses {listed(buses)}"
    if count := sum("impedance_correction" in str(unit["extras"]) for unit in (*network["branches"], *transformers)):
        yield f"impedance correction tables are not applied; the file has them on {count} of its transformers"
    if any(line["in_service"] for line in network["hvdc"]):
        yield "two-terminal DC lines carry their scheduled power, and their converters draw no reactive power"
