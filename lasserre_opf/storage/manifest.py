"""The manifest beside an SDPA file: all that reading a solution back needs, on any machine."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path
from typing import Any

from lasserre_opf._files import render, write_text
from lasserre_opf.errors import InputError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation
from lasserre_opf.formulations.sums import Splitter, Sum
from lasserre_opf.formulations.variants import Variant, rewritten
from lasserre_opf.grid.case import Case
from lasserre_opf.model.limit_kinds import OwnLimit, limit_kind
from lasserre_opf.model.model import Model, build_model
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.model.options import ModelOptions
from lasserre_opf.model.own_limits import as_limit
from lasserre_opf.model.ranges import Assumed
from lasserre_opf.moments import storage
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.expansion import expand
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem
from lasserre_opf.sdp.problem import Sdp
from lasserre_opf.sdp.sdpa_format import SdpaFile, checksum, read_sdpa, write_sdpa
from lasserre_opf.sdp.sedumi import is_sedumi, without_pairs, write_sedumi
from lasserre_opf.storage.version1 import manifest as version1

FORMAT = "lasserre-opf manifest"
VERSION = 3
_SIGNATURE = "written by lasserre-opf"
_CONTENT = (
    "checksum",
    "formulation",
    "case",
    "options",
    "assumed",
    "added_constraints",
    "own_objective",
    "sums",
    "variant",
    "plan",
    "coordinates",
    "encoding",
)


@dataclass(frozen=True, eq=False)
class Exported:
    """A version 1 manifest has no `planned`."""

    model: Model
    label: str
    encoding: Encoding
    planned: PlannedRelaxation | None = None


def sibling(sdpa: Path, ending: str) -> Path:
    """F.dat-s and F.dat-s.gz have the manifest F.json, and likewise other files. F.mat has F.mat.json."""
    if is_sedumi(sdpa):
        return sdpa.with_name(sdpa.name + ending)
    plain = sdpa.with_suffix("") if sdpa.suffix.lower() == ".gz" else sdpa
    return plain.with_name(plain.stem + ending)


def manifest_beside(sdpa: Path) -> Path | None:
    """F.json, unless it is absent or some other program's file."""
    path = sibling(sdpa, ".json") if sdpa.name else sdpa
    return path if is_manifest(path) or is_sedumi(sdpa) or (path.is_file() and is_exported(read_sdpa(sdpa))) else None


def is_exported(file: SdpaFile) -> bool:
    """Whether the header says that the file had a manifest when it was written."""
    return any(_SIGNATURE in line for line in file.comments[:1])


def is_manifest(path: Path) -> bool:
    """Whether the file was written as one. A damaged manifest counts, so that it is reported and not passed over."""
    try:
        return path.is_file() and FORMAT.encode() in path.read_bytes().replace(b"\0", b"")  # also in UTF-16
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", path) from error


def write_problem(path: Path, planned: PlannedRelaxation, encoding: Encoding, sdp: Sdp) -> Path:
    """Write the SDPA or SeDuMi file and its manifest. Returns the manifest's path."""
    manifest = sibling(path, ".json")
    if manifest == path:
        raise InputError("the manifest takes the ending .json; name the SDPA file NAME.dat-s", path)
    model = planned.model
    problem, own = model.problem, model.own_objective
    data = {
        "format": FORMAT,
        "version": VERSION,
        "checksum": checksum(sdp),
        "formulation": planned.label,
        "case": model.case.to_json(),
        "options": asdict(model.options),
        "assumed": asdict(model.assumed),
        "added_constraints": [_dump_added(constraint, problem) for constraint in model.added_constraints],
        "own_objective": None if own is None else storage.dump_polynomial(own, problem),
        "sums": [astuple(own) for own in planned.split.sums],
        "variant": asdict(planned.variant),
        "plan": storage.dump_plan(planned.plan, planned.problem),
        "coordinates": storage.dump_coordinates(encoding.relaxation.choice),
        "encoding": storage.dump_encoding(encoding),
    }
    header = render(
        "sdpa_header.txt.j2",
        signature=_SIGNATURE,
        case=model.case.name,
        label=planned.label,
        modifications=Modifications.of(model).phrases,
        conversion=encoding.conversion(f"objective in {model.unit}" if model.unit else "objective"),
        loosening=encoding.loosening_in_words,
    )
    if is_sedumi(path):
        _write_sedumi(
            path, encoding, sdp, "; ".join([model.case.name, planned.label, *Modifications.of(model).phrases])
        )
    else:
        write_sdpa(sdp, path, header.splitlines())
    data["digest"] = _digest(data)
    lines = (f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in data.items())
    write_text(manifest, "{\n" + ",\n".join(lines) + "\n}\n")
    return manifest


def _dump_added(constraint: Constraint, problem: Problem) -> dict[str, Any]:
    terms = storage.dump_polynomial(constraint.polynomials[0], problem)
    entry = {"name": constraint.name, "kind": str(constraint.kind), "terms": terms}
    if isinstance(kind := limit_kind(constraint), OwnLimit):
        return entry | {"scale": kind.scale, "constant": kind.constant}
    return entry


def _load_added(entry: dict[str, Any], problem: Problem) -> Constraint:
    """Without a `scale`, its price and relief are per unit of the stored polynomial."""
    constraint = Constraint(entry["name"], Kind(entry["kind"]), (storage.load_polynomial(entry["terms"], problem),))
    return as_limit(constraint, float(entry.get("scale", 1.0)), float(entry.get("constant", 0.0)))


def _write_sedumi(path: Path, encoding: Encoding, sdp: Sdp, description: str) -> None:
    # SeDuMi maximises b·y, with b = -c.
    extra = {"objective_scale": -encoding.objective_scale, "objective_offset": encoding.objective_offset}
    cones, equations = without_pairs(sdp, len(encoding.kept) if len(encoding.free) else 0)
    write_sedumi(cones, path, equations, {**extra, "description": description})


def _digest(data: dict[str, Any]) -> str:
    """Of the values and not their layout, so that an edit cannot pass for what was exported."""
    content = _whole_numbers([data[key] for key in (version1.CONTENT if data["version"] == 1 else _CONTENT)])
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _whole_numbers(data: Any) -> Any:
    """Tools that reformat JSON write 1.0 as 1, or the reverse."""
    return json.loads(json.dumps(data), parse_float=lambda text: int(x) if (x := float(text)).is_integer() else x)


def read_manifest(path: Path, sdp: Sdp, sdpa_path: Path) -> Exported:
    """Rebuild the relaxation from the stored case, and make sure that it is the one in `sdp`."""
    stored = _load(path)
    try:
        data = _whole_numbers(stored)
        if data["digest"] != _digest(data):
            raise ValueError("it was edited after the export; use the original, or export again")
        if data["checksum"] != checksum(sdp):
            cause = f"it belongs to another problem, or {sdpa_path.name} was edited or cut short after the export"
            raise InputError(cause, path)
        model = build_model(Case.from_json(data["case"]), ModelOptions(**data["options"]), _assumed(data))
        added = [_load_added(entry, model.problem) for entry in data["added_constraints"]]
        own = None if data["own_objective"] is None else storage.load_polynomial(data["own_objective"], model.problem)
        if added or own is not None:
            model = model.extended(added, own)
        label = str(data["formulation"])
        if data["version"] == 1:
            return Exported(model, label, version1.stored_encoding(data, model, sdp))
        sums = (Sum(bus, kind, tuple(members), tuple(inner)) for bus, kind, members, inner in data["sums"])
        variant = Variant(**data["variant"])
        split = rewritten(model, Splitter(model, sums).result(), variant)
        planned = PlannedRelaxation(model, label, variant, split, storage.load_plan(data["plan"], split.problem))
        coordinates, trees = storage.load_coordinates(data["coordinates"], split.problem)
        relaxation = expand(split.problem, planned.plan, coordinates, trees=trees)
        return Exported(model, label, storage.load_encoding(data["encoding"], relaxation, sdp), planned)
    except InputError as error:
        raise InputError(error.cause, path) from error
    except KeyError as error:
        raise InputError(f"the manifest is damaged: it lacks {error}", path) from error
    except (ValueError, TypeError, IndexError, AttributeError, ArithmeticError, RuntimeError) as error:
        raise InputError(f"the manifest is damaged: {error}", path) from error


def _assumed(data: dict[str, Any]) -> Assumed:
    """A manifest that lacks a key gets the model that was built before there was such a key.

    Tightened limits were then marked in the case's name alone, and piecewise-linear costs kept their whole curves.
    """
    earlier: dict[str, Any] = {
        "tightened": data["case"]["name"].endswith((", tightened", ", narrowed")),
        "cut_curves": False,
    }
    if data["version"] == 1:
        return replace(version1.ASSUMED, **earlier)
    return Assumed(**(earlier | data["assumed"]))


def _load(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes().removesuffix(b"\x1a"))  # DOS end-of-file mark
    except FileNotFoundError as error:
        raise InputError("there is no such manifest; export writes it beside the SDPA file", path) from error
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", path) from error
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error.msg}", path, error.lineno) from error
    except (ValueError, RecursionError) as error:
        raise InputError("not valid JSON: save it as UTF-8", path) from error
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError("not a manifest of lasserre-opf", path)
    if data.get("version") not in (1, 2, VERSION):
        raise InputError(f"manifest version {data.get('version')!r} is unknown to this release; upgrade it", path)
    return data
