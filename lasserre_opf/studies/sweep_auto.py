"""`--orders auto`: solve one point of a sweep with what this process has learnt from the points before."""

from __future__ import annotations

import gc
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from lasserre_opf._memory import rare_collections
from lasserre_opf.grid.case import Case
from lasserre_opf.model.model import Model, build_model
from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.opf.solve import run
from lasserre_opf.proof.verdict import verdict_fields
from lasserre_opf.sdp.interior.kernels import loading
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.progress import silent
from lasserre_opf.search.search import Search
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.strategy.points import generation
from lasserre_opf.strategy.rounds import new_evidence
from lasserre_opf.strategy.similar import SimilarCases
from lasserre_opf.studies.interruption import require_finished

REUSE_SHARE = 1 / 3
"""Of a point's time limit, for the reused relaxation. The ordinary search keeps the rest."""
VERDICT = ("order", "status", "lower_bound", "upper_bound", "relaxation_value", "rank_one", "assumptions")
FULL_COLLECTION = 50
"""Points between two full collections of garbage."""
LONG_SWEEP = 10
"""Points after which the solver's compiled kernels are likely to repay their loading, however small each program."""


@dataclass
class _Memory:
    """What has been learnt in the `sweep`, which is the task's arguments without the point's own changes."""

    sweep: object
    cases: SimilarCases
    points: int = 0


_thread = threading.local()
"""Tasks share no objects, so each worker's thread keeps the `memory` of the last sweep that it served."""


def solve_adaptively(
    case: dict[str, Any], options: ModelOptions, settings: SearchSettings, task: tuple[Sequence[str], Formulation]
) -> dict[str, Any]:
    """The fields of an `Outcome`."""
    began, (changes, formulation) = time.monotonic(), task
    changed, sweep = Case.from_json(case).with_changes(changes), (case, options, settings, formulation)
    if not hasattr(_thread, "memory") or _thread.memory.sweep != sweep:
        _thread.memory = _Memory(sweep, SimilarCases(formulation))
    if _thread.memory.points >= LONG_SWEEP and not loading.loaded() and loading.prepare():
        loading.load()
    with _collecting_afterwards(_thread.memory):
        fields = _by_reuse(_thread.memory.cases, build_model(changed, options), settings, began)
    if fields is None:
        result = run(build_model(changed, options), formulation, settings, None, silent, began, explaining=False)
        require_finished(result.stopped)
        fields = {name: getattr(result, name) for name in (*VERDICT, "formulation", "stopped")}
        fields["pg_mw"] = result.solutions[0].pg_mw if result.solutions else None
    return fields | {"order": fields["order"] or 0, "seconds": time.monotonic() - began}


@contextmanager
def _collecting_afterwards(memory: _Memory) -> Iterator[None]:
    """A point makes many objects that all die with it, so searching them for garbage any sooner is wasted time."""
    with rare_collections():
        yield
        memory.points += 1
        gc.collect(0 if memory.points % FULL_COLLECTION else 2)


def _by_reuse(cases: SimilarCases, model: Model, settings: SearchSettings, began: float) -> dict[str, Any] | None:
    clock = Clock(None if settings.time_limit is None else REUSE_SHARE * settings.time_limit, began)
    search = Search(new_evidence(model, settings.gap), settings, clock)
    if not cases.close(model, search):
        return None
    verdict = verdict_fields(search.evidence, search.runs)
    pg_mw, _ = generation(model, search.evidence.points[0].x)
    return {name: verdict[name] for name in VERDICT} | {"formulation": search.runs[-1].formulation, "pg_mw": pg_mw}
