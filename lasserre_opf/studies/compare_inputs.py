"""What a comparison starts from: SDPA files, cases, and solutions computed elsewhere."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.grid.load import load_case
from lasserre_opf.model.model import build_model
from lasserre_opf.model.modifications import Modifications, export_conditions
from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.opf.exchange import export
from lasserre_opf.sdp.quality import assess
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.sdp.solution_format import read_solution
from lasserre_opf.storage.manifest import manifest_beside, read_manifest, sibling
from lasserre_opf.studies.compare_rows import Row, judge

CASE_ENDINGS = (".m", ".mat", ".raw", ".json")
SDPA_ENDINGS = (".dat-s", ".dat", ".gz")


@dataclass(frozen=True)
class Instance:
    """`formulation` and `unit` are known if there is a manifest, as are `modifications` and `assumptions`."""

    name: str
    variables: int
    blocks: int
    largest_block: int
    formulation: str | None
    unit: str | None
    notes: tuple[str, ...]
    modifications: Modifications = field(default_factory=Modifications)
    assumptions: tuple[str, ...] = ()


@dataclass(frozen=True)
class InstanceFiles:
    """A problem, and where its files are on this machine."""

    problem: Instance
    sdpa: Path
    manifest: Path | None


def is_case(name: str) -> bool:
    """An SDPA file may have any ending, so only a case's endings and names that are no file mean a case."""
    ending = Path(name).suffix.lower()
    return ending in CASE_ENDINGS or not (ending in SDPA_ENDINGS or os.path.isfile(name))


def gather(
    names: Sequence[str], changes: Sequence[str], options: ModelOptions, formulation: Formulation, scratch: Path
) -> list[InstanceFiles]:
    """Read every file and export every case into `scratch`, so that bad input shows before any solver runs."""
    if (changes or options != ModelOptions() or formulation != Formulation()) and not any(map(is_case, names)):
        raise InputError("the options for the problem and its relaxation apply to cases, and only files were named")
    names = list(dict.fromkeys(names))
    short = {name: sibling(Path(name), "").name if Path(name).stem.strip(".") else name for name in names}
    uses, sources = Counter(short.values()), []
    for number, name in enumerate(names):
        path = scratch / f"{number}.dat-s" if is_case(name) else Path(name)
        if is_case(name):
            export(build_model(load_case(name).with_changes(changes), options), path, **asdict(formulation))
        sources.append(_read(short[name] if uses[short[name]] == 1 and short[name] not in names else name, path))
    return sources


def _read(name: str, path: Path) -> InstanceFiles:
    file, manifest = read_sdpa(path), manifest_beside(path)
    sizes = file.sdp.layout.sizes
    problem = Instance(name, len(file.sdp.cost), len(sizes), max(1, *sizes), None, None, file.warnings)
    if manifest:
        exported = read_manifest(manifest, file.sdp, path)
        assumptions = (*exported.model.problem.assumptions, *export_conditions(exported.model))
        assumed = (f"the bounds assume: {text}" for text in assumptions)
        problem = replace(problem, modifications=Modifications.of(exported.model), assumptions=assumptions)
        problem = replace(problem, formulation=exported.label, unit=exported.model.unit)
        problem = replace(problem, notes=(*problem.notes, *assumed))
    return InstanceFiles(problem, path, manifest)


def outside_row(text: str, sources: Sequence[InstanceFiles]) -> Row:
    """`text` is FILE or LABEL=FILE. The solution joins the problem that it solves best."""
    label, _, name = ("", "", text) if os.path.exists(text) or "=" not in text else text.partition("=")
    fits, causes = [], []
    for source in sources:
        sdp = read_sdpa(source.sdpa).sdp
        try:
            answer = read_solution(name, sdp)
        except InputError as error:
            causes.append(error)
        else:
            fits.append((assess(sdp, answer.solution).error, source, sdp, answer))
    if not fits:
        if len({error.cause for error in causes}) == 1:
            raise causes[0]
        first = f"for {sources[0].problem.name}: {causes[0].cause}"
        raise InputError(f"it solves none of the {len(sources)} problems; {first}", name)
    _, source, sdp, answer = min(fits, key=lambda fit: fit[0])
    encoding = read_manifest(source.manifest, sdp, source.sdpa).encoding if source.manifest else None
    return replace(
        judge(source.problem.name, label or Path(name).name, sdp, encoding, answer.solution),
        version=answer.solver or answer.format,
        iterations=answer.iterations,
        claim=answer.claim,
        note="; ".join(answer.notes) or None,
        outside=True,
    )
