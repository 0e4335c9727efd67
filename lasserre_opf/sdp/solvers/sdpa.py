"""The SDPA program."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from lasserre_opf.sdp.problem import Sdp
from lasserre_opf.sdp.solvers.base import (
    PROBLEM,
    SOLUTION,
    Answer,
    Dimensions,
    Job,
    Program,
    Solver,
    thread_environment,
)

_HEAD_BYTES = 1 << 20
_BLAS_ORDER = 2000
_FILL = 4  # bytes held for a sparse Schur matrix and its factor, over those of its nonzeros


def _largest_dense(sdp: Sdp) -> int:
    """The order of the largest block, or of the largest part of the Schur matrix that one block fills."""
    layout, matrices = sdp.layout, sdp.matrices
    block = np.searchsorted(layout.offsets, matrices.indices, side="right") - 1
    first = np.diff(block, prepend=-1) != 0  # entries are sorted, so a variable's entries in one block are adjacent
    first[matrices.indptr[matrices.indptr < matrices.nnz]] = True
    variables = np.bincount(block[first], minlength=len(layout.sizes))[layout.size_array > 1]
    return int(variables.max(initial=max(layout.sizes)))


class SdpaFamily(Solver):
    """What the program and the embedded library have in common."""

    iteration_line = r"\s*(?P<number>\d+)(?: \S+){3} (?P<primal>\S+) (?P<dual>\S+)(?: \S+){3}$"
    bytes_per_entry = 150

    def environment(self, job: Job) -> dict[str, str]:
        """Idle BLAS threads spin, and take the cores from SDPA's own. They pay only on a large dense matrix."""
        return thread_environment(job.threads if job.threads > 1 and _largest_dense(job.sdp) >= _BLAS_ORDER else 1)

    def memory(self, shape: Dimensions) -> float:
        schur = min(shape.variables**2, _FILL * shape.schur_entries)
        return 30e6 + 8 * (schur + 20 * shape.block_entries)


class Sdpa(SdpaFamily, Program):
    name = program = "sdpa"
    install = "run 'sudo apt-get install sdpa', or use the embedded sdpa-python"
    parameters = ("param.sdpa",)

    def arguments(self, job: Job) -> list[str]:
        return ["-ds", PROBLEM, "-o", SOLUTION, "-p", *self.parameters, "-numThreads", str(job.threads)]

    def collect(self, job: Job, log: str) -> Answer:
        with (job.folder / SOLUTION).open(errors="replace") as file:
            head = file.read(_HEAD_BYTES)
        if "phase.value" not in head:  # it gave up before the first iteration; the log says why
            raise FileNotFoundError
        times = re.search(r"(?s) *Time\(sec\).*?\n Total [^\n]*", head)
        return replace(super().collect(job, log), details=times[0] if times else "")
