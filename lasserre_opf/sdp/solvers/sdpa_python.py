"""SDPA as the library in sdpa-python. It keeps state between problems, so each gets a new process."""

from __future__ import annotations

import importlib.util
import json
import sys
from pathlib import Path

import numpy as np

from lasserre_opf.sdp.problem import Solution
from lasserre_opf.sdp.sedumi import Cone
from lasserre_opf.sdp.settings import SDPA_OBJECTIVE_BOUND, sdpa_search_factor
from lasserre_opf.sdp.solvers.base import Answer, Job
from lasserre_opf.sdp.solvers.embedded import Library
from lasserre_opf.sdp.solvers.sdpa import SdpaFamily


class SdpaPython(SdpaFamily, Library):
    name = "sdpa-python"
    modules = ("sdpap",)
    install = "run 'pip install sdpa-python', which on a Mac needs macOS 15; or use the solver builtin"
    bytes_per_entry = 400  # it takes Python lists, with both triangles

    def prepare(self, job: Job) -> list[str]:
        cone = Cone.of(job.sdp.layout)
        full = -cone.spread(job.sdp.matrices)
        (used,) = np.nonzero(job.sdp.cost)
        first = full.indptr[1]
        columns = {
            "At": (full.data[first:], full.indices[first:], full.indptr[1:] - first),
            "b": (-job.sdp.cost[used], used, [0, len(used)]),
            "c": (full.data[:first], full.indices[:first], [0, first]),
        }
        for name, (values, rows, starts) in columns.items():
            np.asarray(values, np.float64).tofile(job.folder / f"{name}.values")
            np.asarray(rows, np.int64).tofile(job.folder / f"{name}.rowind")
            np.asarray(starts, np.int64).tofile(job.folder / f"{name}.colptr")
        spec = importlib.util.find_spec("sdpap")
        assert spec
        request = {
            "package": spec.origin,
            "rows": full.shape[0],
            "K": {"f": 0, "l": cone.linear, "q": [], "s": cone.sizes},
            "options": _options(job),
        }
        (job.folder / "request.json").write_text(json.dumps(request))
        return [sys.executable, "-I", "-S", str(Path(__file__).with_name("_sdpa_worker.py"))]

    def collect(self, job: Job, log: str) -> Answer:
        info = json.loads((job.folder / "info.json").read_text())
        x, full = (np.fromfile(job.folder / name) for name in ("x", "Y"))
        solution = Solution(x, Cone.of(job.sdp.layout).pack(full))
        return Answer(solution, info["phasevalue"], info["iteration"]).finite()


def _options(job: Job) -> dict[str, object]:
    """The values of templates/param.sdpa. The library needs each with exactly this type."""
    settings = job.settings
    return {
        "maxIteration": int(settings.max_iterations),
        "epsilonStar": float(settings.tolerance),
        "epsilonDash": float(settings.tolerance),
        "lambdaStar": float(settings.start_scale),
        "omegaStar": sdpa_search_factor(settings),
        "lowerBound": -SDPA_OBJECTIVE_BOUND,
        "upperBound": SDPA_OBJECTIVE_BOUND,
        "numThreads": int(job.threads),
        "xPrint": "NOPRINT",
        "yPrint": "NOPRINT",
        "sPrint": "NOPRINT",
        "print": "display",
    }
