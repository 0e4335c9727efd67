"""Which files `solve` and `export` write, and the marks by which ours are known, those of earlier releases too."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.grid.write import function_name
from lasserre_opf.model.model import Model
from lasserre_opf.storage.manifest import sibling
from lasserre_opf.storage.outputs import Output, OutputSet

SIGNED = rb"\A[^\n]*written by lasserre-opf"
"""The first line of an SDPA file, or the header of a .mat file."""
MANIFEST = rb'"format":\s*"lasserre-opf manifest"'
SOLUTION = rb"\A\W*lasserre-opf solution"
SOLVED_CASE = rb"\A[^\n]*\n% (?:Proved globally optimal|Feasible, but not proved optimal)"
GRAM_MATRICES = rb'"format":\s*"lasserre-opf sos"'
BUNDLE_NOTE = rb"\A\W*This is a semidefinite program in SDPA sparse format"
VERIFIER = rb'\A"""Verify a proof [^\n]*written by lasserre-opf'

_NO_MANIFEST = "the manifest would replace this file; move it, or choose another name or folder"


def file_stem(model: Model, order: int | None) -> str:
    name = re.sub(r"[^\w-]+", "_", model.case.name).strip("_-")[:100] or "case"
    return f"{name}_order{order}" if order else name


def solved_case_path(sdpa: Path) -> Path:
    return sdpa.with_name(function_name(sibling(sdpa, "_solved").name) + ".m")


def relaxation_outputs(
    sdpa: Path, model: Model, *, solved: bool = False, sos: bool = False, note: bool = False
) -> OutputSet:
    """An SDPA file and all that describes it or follows from it. The flags say which of those this run writes.

    The others are leftovers: beside a new SDPA file they would be about another problem.
    """
    manifest = sibling(sdpa, ".json")
    if manifest == sdpa:
        raise InputError("the manifest takes the ending .json; name the SDPA file NAME.dat-s", sdpa)
    twin = sdpa.stem if sdpa.suffix.lower() == ".gz" else f"{sdpa.name}.gz"  # it shares the manifest
    companions = [
        Output(twin, SIGNED, leftover=True),
        Output(sibling(sdpa, ".sol").name, SOLUTION, leftover=not solved),
        Output(solved_case_path(sdpa).name, SOLVED_CASE, leftover=not solved),
        Output(sibling(sdpa, ".sos.json").name, GRAM_MATRICES, leftover=not sos),
        Output(sibling(sdpa, ".README.txt").name, BUNDLE_NOTE, leftover=not note),
    ]
    outputs = [Output(manifest.name, MANIFEST, refusal=_NO_MANIFEST), Output(sdpa.name, SIGNED)]
    outputs += [output for output in companions if output.name not in (sdpa.name, manifest.name)]
    return OutputSet(sdpa.parent, outputs, [model.case.path])


def solve_outputs(model: Model, order: int | None, folder: Path) -> OutputSet:
    return relaxation_outputs(folder / f"{file_stem(model, order)}.dat-s", model, solved=True)


def shared_output(sdpa: Path, name: str, texts: Sequence[str], mark: bytes | None = None) -> OutputSet:
    """A file of a bundle that every export in the folder shares. With no `mark`, only the words of `texts` are ours."""
    if name == sdpa.name:
        raise InputError("the bundle has a parameter file of this name; choose another", sdpa)
    choices = (rb"\s+".join(map(re.escape, text.encode().split())) for text in texts)
    words = rb"\A\s*(?:" + b"|".join(choices) + rb")\s*\Z"
    refusal = "the bundle would replace this file, which differs from its own; move it, or export to another folder"
    return OutputSet(sdpa.parent, [Output(name, mark or words, refusal=refusal)])
