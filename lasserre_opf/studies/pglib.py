"""PGLib up to 793 buses and the other networks of Le Franc et al., each solved by the whole command."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from lasserre_opf._files import write_text
from lasserre_opf.errors import InputError
from lasserre_opf.grid.load import load_case
from lasserre_opf.runner import run_tasks
from lasserre_opf.studies.interruption import require_finished
from lasserre_opf.studies.measure import PROGRAM, measure

NETWORKS = (
    *("3_lmbd", "5_pjm", "14_ieee", "24_ieee_rts", "30_as", "30_ieee", "39_epri", "57_ieee", "60_c", "73_ieee_rts"),
    *("89_pegase", "118_ieee", "162_ieee_dtc", "179_goc", "200_activ", "240_pserc", "300_ieee", "500_goc"),
    *("588_sdet", "793_goc"),
)
CASE57 = ("84", "260", "628", "829", "974")
GROUPS = ("timed", "minimal", "pglib60", "snem", "modified", "export")
TIME_LIMIT = 300.0
_KEPT = ("status", "lower_bound", "upper_bound", "gap", "formulation", "stopped")


def run_pglib(
    groups: Sequence[str],
    out: Path,
    workers: int | None = 1,
    *,
    data: Path | None = None,
    time_limit: float = TIME_LIMIT,
    scheduler: str | None = None,
    progress: Callable[[str], None] = lambda line: None,
) -> list[dict[str, Any]]:
    """A row for each instance, failures too. The journal in `out` resumes an interrupted run.

    `data` is a folder that holds Godard's case57_N.m and Bukhsh's case*mod*.m, which are not ours to ship. Without it
    those instances are left out. `time_limit` is for each of PGLib's and of Bukhsh's.
    """
    if unknown := [group for group in groups if group not in GROUPS]:
        raise InputError(f"there is no group {unknown[0]!r}; choose from {', '.join(GROUPS)}")
    load_case(_pglib(NETWORKS[0]))  # says how to install PGLib, if it is absent
    tasks = {}
    for group in groups:
        for name, arguments in _instances(group, time_limit):
            file = next(data.rglob(f"{name}.m"), None) if data else None
            if file or name.startswith("pglib"):
                tasks[f"{group}: {name}"] = (name, file.read_text() if file else None, arguments)
    rows = {}
    journal = out / "pglib.jsonl"
    with closing(run_tasks(run_instance, tasks.items(), journal, workers=workers, scheduler=scheduler)) as results:
        for result in results:
            group, instance = result.key.split(": ")
            row = dict.fromkeys(_KEPT) | {"instance": instance, "group": group, "seconds": result.seconds}
            rows[result.key] = row | (result.value if result.ok else {"status": "failed", "error": result.error})
            progress(f"[{len(rows)}/{len(tasks)}] {result.key}: {rows[result.key]['status']}")
    return [rows[key] for key in tasks]


def _pglib(network: str) -> str:
    return f"pglib_opf_case{network}"


def _instances(group: str, time_limit: float) -> Iterator[tuple[str, list[str]]]:
    solve = ["solve", "--threads", "1", "--time-limit"]
    if group == "timed":
        names = [*(f"case57_{number}" for number in CASE57), _pglib("118_ieee"), _pglib("300_ieee")]
        yield from ((name, [*solve, str(TIME_LIMIT)]) for name in names)
    elif group == "minimal":
        yield "case57_84", [*solve, str(TIME_LIMIT), "--sparsity", "minimal", "--order", "2"]
    elif group in ("pglib60", "snem"):
        networks = NETWORKS if group == "pglib60" else ("197_snem",)  # the paper's, or the one that PGLib added since
        names = [_pglib(network) + kind for network in networks for kind in ("", "__api", "__sad")]
        yield from ((name, [*solve, str(time_limit)]) for name in names)
    elif group == "modified":
        yield from ((name, [*solve, str(time_limit)]) for name in ("case39mod1", "case118mod", "case300mod"))
    else:
        yield from ((_pglib(n), ["export", "--order", "2", "-o", "problem.dat-s"]) for n in ("588_sdet", "6515_rte"))


def run_instance(task: tuple[str, str | None, Sequence[str]]) -> dict[str, Any]:
    """`task` is the case's name, its file's text unless it is PGLib's, and the command."""
    name, text, arguments = task
    with tempfile.TemporaryDirectory(prefix="lasserre-opf-") as scratch:
        folder = Path(scratch)
        if text is not None:
            write_text(folder / (name := f"{name}.m"), text)
        run = measure([*PROGRAM, *arguments, "--json", name], folder)
        size = sum(file.stat().st_size for file in folder.rglob("*.dat-s"))
    if not run.output:
        raise InputError(run.errors.strip().rpartition("\n")[2] or "the command printed nothing")
    answer = json.loads(run.output)
    require_finished(answer.get("stopped"))
    facts = {"seconds": run.seconds, "memory": run.memory, "file_bytes": size, "stages": answer.get("seconds")}
    return {key: answer.get(key) for key in _KEPT} | {"status": answer.get("status", "exported")} | facts
