"""`lasserre-opf reproduce`."""

from __future__ import annotations

import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from lasserre_opf.cli import options as flags
from lasserre_opf.cli import space_options as shared
from lasserre_opf.cli import study
from lasserre_opf.cli.output import print_json
from lasserre_opf.errors import InputError
from lasserre_opf.report.terminal import printable, table
from lasserre_opf.studies.reproduce.catalog import STUDIES, choose

_NAMES = {long: ", ".join(entry.name for entry in STUDIES if entry.long == long) for long in (False, True)}


def reproduce(
    name: Annotated[
        str | None, Argument(metavar="[STUDY]", help=f"By default all of {_NAMES[False]}. Long ones: {_NAMES[True]}.")
    ] = None,
    listing: Annotated[bool, Option("--list", help="Describe the studies, and run none.")] = False,
    data: Annotated[
        Path | None, Option(metavar="DIR", help="For lefranc: a folder that holds Godard's case57_N.m.")
    ] = None,
    workers: shared.Workers = None,
    scheduler: study.Scheduler = None,
    fresh: study.Fresh = False,
    out: flags.Out = Path("out"),
    as_json: flags.Json = False,
) -> None:
    """Regenerate the papers' results, each beside the published figure. An interrupted run resumes."""
    chosen = choose(name)
    if listing:
        _list(as_json)
        return
    if data is not None and [entry.name for entry in chosen] != ["lefranc"]:
        raise InputError("--data is for the study lefranc only")
    if data is not None and not any(data.rglob("case57_*.m")):
        raise InputError("this is not a folder that holds case57_N.m", data)
    shared.require_studies("reproduce", "matplotlib", "numba")
    from lasserre_opf.report.reproduce import findings_outputs, findings_text, write_findings
    from lasserre_opf.studies.reproduce.trials import StudyError

    root, reports = out / "reproduce", dict[str, Any]()
    outputs = {entry.name: findings_outputs(root / entry.name) for entry in chosen}
    with shared.resumable_work(root, workers, scheduler, False) as idle, idle.started() as work:
        for entry in chosen:
            folder, began = root / entry.name, time.monotonic()
            for journal in (folder / "checkpoints").rglob("*.jsonl") if fresh else ():
                replace(work, checkpoints=journal.parent).forget()
            work.progress(entry.title, True)
            try:
                findings = entry.load()(
                    replace(work, checkpoints=folder / "checkpoints"), **{"data": data} if data else {}
                )
            except StudyError as error:
                print(f"error: {entry.name}: {printable(str(error))}", file=sys.stderr)
                reports[entry.name] = {"error": str(error)}
                continue
            published = outputs[entry.name].publish(partial(write_findings, entry.title, findings))
            files = published.files
            for note in published.notes:
                work.progress(f"Note: {note}", True)
            facts = {"seconds": time.monotonic() - began, "files": {kind: str(path) for kind, path in files.items()}}
            reports[entry.name] = findings.to_json() | facts
            if not as_json:
                work.progress("", False)
                print(findings_text(entry.title, findings), end="\n\n", flush=True)
    if as_json:
        print_json({"studies": reports})
    else:
        print(_summary(reports))
    if any("error" in report or report["unexplained"] for report in reports.values()):
        raise Exit(1)


def _list(as_json: bool) -> None:
    if as_json:
        print_json({"studies": {entry.name: {"title": entry.title, "default": not entry.long} for entry in STUDIES}})
    else:
        rows = [(entry.name, "long" if entry.long else "default", entry.title) for entry in STUDIES]
        print("\n".join(table(("study", "set", "reproduces"), rows, range(3))))


def _summary(reports: dict[str, Any]) -> str:
    def cells(report: dict[str, Any]) -> tuple[object, ...]:
        if "error" in report:
            return "failed", "-", "-", "-"
        verdicts = ", ".join(f"{verdict}: {count}" for verdict, count in report["counts"].items())
        return verdicts, report["unexplained"], f"{report['seconds']:.0f}", report["files"]["markdown"]

    rows = [(name, *cells(report)) for name, report in reports.items()]
    return printable("\n".join(table(("study", "verdicts", "unexplained", "seconds", "report"), rows, (0, 1, 4))))
