"""What `tighten`, `powerflow` and `space` share."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from lasserre_opf.cli.output import StatusLine
from lasserre_opf.cli.study import resumable
from lasserre_opf.errors import InputError

if TYPE_CHECKING:
    from lasserre_opf.space.work import Work

Region = Annotated[
    list[str] | None,
    Option("--region", metavar="RANGE", help="Keep to a part, as in PG2=50:100 or V1=1.02:. May be repeated."),
]
Solver = Annotated[str, Option(metavar="NAME", help="auto, builtin, clarabel or cvxopt.")]
Workers = Annotated[int | None, Option(metavar="N", help="Local processes, by default as many as there are cores.")]
Seed = Annotated[int, Option(metavar="N", min=0, help="For the homotopy's random choices.")]


def require_studies(feature: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(f"{feature} needs {' and '.join(missing)}: pip install '.[studies]'")


def file_stem(name: str, ending: str) -> str:
    return "_".join([*re.findall(r"\w+", name[:50]), ending])


@contextmanager
def resumable_work(checkpoints: Path, workers: int | None, scheduler: str | None, fresh: bool) -> Iterator[Work]:
    from lasserre_opf.space.work import Work

    if workers != 1:
        require_studies("any run but one with --workers 1", "distributed")
    with resumable(checkpoints / "tightening.jsonl", fresh), StatusLine() as progress:
        work = Work(checkpoints, workers, scheduler, progress)
        if fresh:
            work.forget()
        yield work
