"""The result of solving or checking a case."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf._files import render
from lasserre_opf.diagnosis.conflict import causes_of, explain
from lasserre_opf.diagnosis.frames import point_frames
from lasserre_opf.diagnosis.given import Given
from lasserre_opf.diagnosis.operating_point import OperatingPoint, operating_point
from lasserre_opf.diagnosis.relief import Relief
from lasserre_opf.errors import InputError
from lasserre_opf.grid.columns import BusColumn
from lasserre_opf.model.model import Model
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.opf.penalty import Penalized
from lasserre_opf.polynomials.problem import Role
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.labelled import LabelledMatrix, labelled_matrices
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.status import Status
from lasserre_opf.proof.verdict import RunRecord, Verdict, verdict_fields
from lasserre_opf.search.budget import Clock
from lasserre_opf.storage.solved_case import solved_case
from lasserre_opf.strategy.points import bus_mismatches, relaxed_generation

RESULT_VERSION = 1


@dataclass(frozen=True, repr=False)
class Result(Verdict):
    """Costs and bounds are in `unit`. `solutions` are the checked minimisers, or the best checked point.

    `relaxed` is what the relaxation itself says: its mean `pg_mw` and `qg_mvar`, and each bus's `mismatch_mva`, which
    is zero where it is exact. `stopped` says what ended the search early, if anything did. `files` maps `sdpa`,
    `manifest`, `solution` and `solved_case` to what was written. `penalized` is what a reactive penalty gave.
    `changes`, `options`, `added_constraints` and `own_objective` say how the problem differs from the case as it was
    read. `bus_numbers` and `bus_names` follow the file's rows; a case with no names has none. `given` grades the
    user's own point, if there was one.

    An infeasible case has its plain `causes`, if any, in words. The limits in `conflict` cannot all be met, whatever
    the others are, under the `conflict_assumptions`. With every change in `relief` made, the case has a checked point.
    """

    case: str
    unit: str
    formulation: str | None
    solutions: tuple[OperatingPoint, ...]
    relaxed: dict[str, tuple[float, ...]] | None
    notes: tuple[str, ...]
    stopped: str | None
    seconds: dict[str, float]
    files: dict[str, Path | None]
    changes: tuple[str, ...]
    options: dict[str, Any]
    added_constraints: tuple[str, ...]
    own_objective: str | None
    bus_numbers: tuple[int, ...]
    bus_names: tuple[str, ...]
    _model: Model = field(compare=False)
    _reading: Reading | None = field(compare=False)
    penalized: Penalized | None = None
    causes: tuple[str, ...] = ()
    conflict: tuple[str, ...] = ()
    conflict_assumptions: tuple[str, ...] = ()
    relief: tuple[Relief, ...] = ()
    given: Given | None = None

    @property
    def modifications(self) -> Modifications:
        return Modifications(self.changes, self.options, self.added_constraints, self.own_objective)

    def __repr__(self) -> str:
        modified = "".join(f", {name}={value!r}" for name, value in self.modifications.to_json().items() if value)
        return f"{super().__repr__().removesuffix(')')}{modified})"

    def with_files(self, files: Mapping[str, Path], notes: Iterable[str]) -> Result:
        return replace(self, files={**self.files, **files}, notes=(*self.notes, *notes))

    def explained(self, clock: Clock) -> Result:
        """For a result with no point. Plain causes need no certificate, so they are given whatever the verdict."""
        if self.status != "infeasible":
            return replace(self, causes=tuple(cause.text for cause in causes_of(self._model)))
        explanation, notes = explain(self._model, self.order, clock)
        return replace(self, **vars(explanation), notes=(*self.notes, *notes))

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"version": RESULT_VERSION} | public_json(self)

    @cached_property
    def moment_matrices(self) -> tuple[LabelledMatrix, ...]:
        """Of the relaxation that gave the bound, in the voltages, with one for each entry of `ranks`."""
        return labelled_matrices(self._reading.matrices) if self._reading and self.ranks else ()

    def to_pandas(self, solution: int = 0) -> dict[str, Any]:
        """One of the `solutions` as the frames "bus", "gen", "branch", "dcline" and "limit"."""
        return point_frames(self._model.case, self._point(solution))

    def to_pandapower(self, net: Any, solution: int = 0) -> None:
        """Write one of the `solutions` into the `res_` tables of the pandapower network that was solved."""
        from lasserre_opf.grid.points.pandapower_results import write_results

        point = self._point(solution)
        write_results(solved_case(self._model, point), point.cost, net)

    def _point(self, solution: int) -> OperatingPoint:
        if not 0 <= solution < len(self.solutions):
            raise InputError(
                f"there is no solution {solution}: this result is {self.status}, with {len(self.solutions)}"
            )
        return self.solutions[solution]

    def __getstate__(self) -> dict[str, Any]:
        """A pickle keeps the moment matrices, and not the whole relaxation that they were read from."""
        return {**vars(self), "moment_matrices": self.moment_matrices, "_reading": None}

    def _repr_html_(self) -> str:
        return render("result_summary.html.j2", result=self)


def public_json(record: Any) -> dict[str, Any]:
    """A dataclass's public fields as strict JSON."""
    return {f.name: _plain(getattr(record, f.name)) for f in fields(record) if not f.name.startswith("_")}


def _plain(value: Any) -> Any:
    if hasattr(value, "__dataclass_fields__"):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def make_result(
    model: Model,
    evidence: Evidence,
    label: str | None,
    runs: list[RunRecord],
    notes: list[str],
    stopped: str | None,
    seconds: dict[str, float],
    files: dict[str, Path | None],
) -> Result:
    optimal = evidence.status is Status.OPTIMAL
    reading, relaxed = evidence.reading, None
    if reading is not None and not evidence.infeasible:
        mismatches = np.zeros(len(model.case.bus))
        mismatches[[bus.row for bus in model.network.buses]] = bus_mismatches(model, reading) * model.network.base_mva
        pg, qg = relaxed_generation(model, reading)
        relaxed = {"pg_mw": pg, "qg_mvar": qg, "mismatch_mva": tuple(mismatches.tolist())}
        relaxation = reading.encoding.relaxation
        omitted = [relaxation.problem.constraints[index] for index in relaxation.plan.omitted]
        if not optimal and (wide := [c.name for c in omitted if c.role is Role.DEFERRED]):
            notes = [
                *notes,
                f"{len(wide)} angle limits wider than 180 degrees bind points, but need order 2 to raise the bound",
            ]
    return Result(
        **verdict_fields(evidence, runs),
        case=model.case.name,
        unit=model.unit,
        formulation=label,
        solutions=tuple(operating_point(model, evidence.local.evaluator, point, optimal) for point in evidence.points),
        relaxed=relaxed,
        notes=(*model.network.notes, *evidence.notes, *notes),
        stopped=stopped,
        seconds=seconds,
        files=files,
        **Modifications.of(model).to_json(),
        bus_numbers=tuple(map(int, model.case.bus[:, BusColumn.BUS_I])),
        bus_names=model.case.bus_names,
        _model=model,
        _reading=reading,
    )
