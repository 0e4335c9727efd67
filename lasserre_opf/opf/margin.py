"""The largest factor on the loads that a network can serve, bracketed by a checked point and a certified bound."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from lasserre_opf._memory import rare_collections
from lasserre_opf._numbers import plain, takes_numpy
from lasserre_opf.diagnosis.operating_point import OperatingPoint, operating_point
from lasserre_opf.errors import InputError
from lasserre_opf.grid.columns import BusColumn
from lasserre_opf.grid.load import CaseSource
from lasserre_opf.model.load import opf_model
from lasserre_opf.model.load_growth import GROWTH
from lasserre_opf.model.model import Model, build_model, model_of
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.model.options import Formulation
from lasserre_opf.opf.result import public_json
from lasserre_opf.opf.solve import FilePath, kept_lines, searched
from lasserre_opf.proof.evidence import Point
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.search import Search
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.storage.proof_file import ProofFile, variant_to_come
from lasserre_opf.strategy.rounds import Rounds, new_evidence

MARGIN_VERSION = 1


@dataclass(frozen=True)
class Margin:
    """The active and reactive loads at `buses` (None for all) are multiplied by one factor, which is not negative.

    `solution` is a checked point at the factor `feasible_up_to`, with the losses as its cost, and `binding` are the
    limits that it reaches. A certificate shows that no factor above `infeasible_beyond` has a point, under the
    `assumptions`. Either figure is None if it was not found. A smaller factor need not be feasible: generators have
    least outputs too. `status` is "optimal" if the two agree to within the gap, "bound" if they do not, "infeasible"
    if no factor at all can be served, and "failed" if there is no certificate. `load_mw` is the load that is scaled.
    `files` are those written, by kind. `nodes` counts the nodes of branching that were solved, and is 1 without any.
    `_model` has the loads of the `solution`.
    """

    case: str
    status: str
    feasible_up_to: float | None
    infeasible_beyond: float | None
    buses: tuple[int, ...] | None
    load_mw: float
    binding: tuple[str, ...]
    solution: OperatingPoint | None = field(repr=False)
    assumptions: tuple[str, ...]
    notes: tuple[str, ...]
    stopped: str | None
    seconds: float
    _modifications: Modifications = field(repr=False)
    _model: Model = field(repr=False, compare=False)
    files: dict[str, Path] = field(default_factory=dict)
    nodes: int = 1

    def with_files(self, files: Mapping[str, Path], notes: Iterable[str]) -> Margin:
        return replace(self, files={**self.files, **files}, notes=(*self.notes, *notes))

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"version": MARGIN_VERSION} | public_json(self) | self._modifications.to_json()


@rare_collections()
@takes_numpy
def margin(
    problem: Model | CaseSource,
    *,
    buses: Iterable[int] | None = None,
    order: int | None = None,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
    proof: FilePath | None = None,
) -> Margin:
    """Find the largest factor on all loads, or on those at the `buses` so numbered, that the network can serve.

    The other options are those of `solve`. Costs play no part.
    """
    clock, formulation, settings = Clock(time_limit), Formulation(order), SearchSettings(solver, gap, time_limit)
    model = problem if isinstance(problem, Model) else opf_model(problem, objective="losses")
    chosen = None if buses is None else tuple(map(plain, buses))
    scaled = _loaded_buses(model, chosen)
    options = replace(model.options, objective="losses", plan=None)
    growing = model_of(model.case, model.network, options, model.assumed, scaled).extended(
        model.added_constraints, None
    )
    proof_file = None
    if proof is not None:
        proof_file = ProofFile(Path(proof), growing, variant_to_come(formulation), [model.case.path])
    search = Search(new_evidence(growing, gap), settings, clock, kept_lines(progress), maximised="the load factor")
    search.keeps_certificates = proof is not None
    rounds, _ = searched(Rounds(growing, search), formulation, None)
    evidence = rounds.search.evidence
    served, solution = _served(rounds.model, evidence.best) if evidence.best else (model, None)
    beyond = 0.0 if evidence.infeasible else -evidence.lower
    files, proof_notes = dict[str, Path](), list[str]()
    if proof_file:
        files, proof_notes = proof_file.write(rounds.kept[0] if rounds.kept else None, evidence)
    return Margin(
        case=model.case.name,
        status="bound" if evidence.status == "optimal" and not solution else evidence.status,
        feasible_up_to=-evidence.upper + 0.0 if solution else None,
        infeasible_beyond=beyond + 0.0 if math.isfinite(beyond) else None,
        buses=chosen,
        load_mw=sum(model.network.buses[k].demand.real for k in scaled) * model.network.base_mva,
        binding=solution.binding if solution else (),
        solution=solution,
        assumptions=evidence.assumptions,
        notes=(*model.network.notes, *evidence.notes, *rounds.notes, *proof_notes),
        stopped=rounds.stopped,
        seconds=time.monotonic() - clock.began,
        _modifications=Modifications.of(replace(model, options=replace(options, objective="cost"), own_objective=None)),
        _model=served,
        files=files,
        nodes=evidence.nodes,
    )


def _loaded_buses(model: Model, numbers: tuple[int, ...] | None) -> tuple[int, ...]:
    buses = model.network.buses
    known = {bus.number for bus in buses}
    if unknown := [number for number in numbers or () if number not in known]:
        raise InputError(f"there is no bus {unknown[0]} in service", model.case.path)
    scaled = tuple(k for k, bus in enumerate(buses) if bus.demand and (numbers is None or bus.number in numbers))
    if not scaled:
        raise InputError(f"there is no load to scale{'' if numbers is None else ' at those buses'}", model.case.path)
    return scaled


def _served(growing: Model, point: Point) -> tuple[Model, OperatingPoint | None]:
    """The plain case with its loads multiplied, and the point once it has been checked against that."""
    bus = growing.case.bus.copy()
    bus[np.ix_([growing.network.buses[k].row for k in growing.scaled], [BusColumn.PD, BusColumn.QD])] *= -point.cost
    model = build_model(replace(growing.case, bus=bus), growing.options).extended(growing.added_constraints, None)
    evidence, own = new_evidence(model, 1.0), [variable.name != GROWTH for variable in growing.problem.variables]
    checked = evidence.checked((point.x if point.drops is None else point.drops)[own])
    return model, operating_point(model, evidence.local.evaluator, checked, optimal=False) if checked else None
