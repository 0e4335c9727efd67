"""Solvers that are Python libraries, and the worker process that runs one."""

from __future__ import annotations

import importlib.util
import json
import os
import sys
from abc import abstractmethod
from dataclasses import asdict

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.problem import Layout, Sdp, Solution
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers.base import Answer, Job, Solver

_INPUT, _OUTPUT = "input.npz", "output.npz"


class Library(Solver):
    """A solver that pip installs under its own name, and that needs `modules`."""

    modules: tuple[str, ...]

    def installed(self) -> bool:
        return all(importlib.util.find_spec(module) for module in self.modules)

    def version(self, banner: str) -> str:
        from importlib import metadata

        try:
            return metadata.version(self.name)
        except metadata.PackageNotFoundError:
            return "unknown"


class Embedded(Library):
    """A library that is safe to call in any process."""

    @abstractmethod
    def solve(self, sdp: Sdp, settings: Settings, verbose: bool) -> Answer: ...

    def environment(self, job: Job) -> dict[str, str]:
        # The worker starts in another folder, and must find the packages that this process found.
        return super().environment(job) | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}

    def prepare(self, job: Job) -> list[str]:
        sdp, matrices = job.sdp, job.sdp.matrices
        arrays = {"data": matrices.data, "indices": matrices.indices, "indptr": matrices.indptr}
        np.savez(job.folder / _INPUT, sizes=sdp.layout.size_array, cost=sdp.cost, **arrays)
        kind = type(self)
        script = f"from {kind.__module__} import {kind.__name__}; {kind.__name__}().work()"
        settings = json.dumps(asdict(job.settings) | {"threads": job.threads}, default=np.generic.item)
        return [sys.executable, "-u", "-c", script, settings]

    def work(self) -> None:
        """The worker's whole life."""
        with np.load(_INPUT) as file:
            layout, cost = Layout(tuple(file["sizes"].tolist())), file["cost"]
            matrices = sp.csc_array((file["data"], file["indices"], file["indptr"]), (layout.length, len(cost) + 1))
        answer = self.solve(Sdp(layout, cost, matrices), Settings(**json.loads(sys.argv[1])), verbose=True)
        facts = json.dumps([answer.claim, answer.iterations])
        np.savez("partial.npz", x=answer.solution.x, dual=answer.solution.dual, facts=facts)
        os.replace("partial.npz", _OUTPUT)

    def collect(self, job: Job, log: str) -> Answer:
        with np.load(job.folder / _OUTPUT) as file:
            return Answer(Solution(file["x"], file["dual"]), *json.loads(str(file["facts"]))).finite()
