"""The SDPA program."""

from __future__ import annotations

import re
from dataclasses import replace

from lasserre_opf.sdp.solvers.base import PROBLEM, SOLUTION, Answer, Job, Program, Shape, Solver, thread_environment

_HEAD_BYTES = 1 << 20
_FILL = 4  # bytes held for a sparse Schur matrix and its factor, over those of its nonzeros


class SdpaFamily(Solver):
    """What the program and the embedded library have in common."""

    iteration_line = r"\s*(?P<number>\d+)(?: \S+){3} (?P<primal>\S+) (?P<dual>\S+)(?: \S+){3}$"

    def environment(self, job: Job) -> dict[str, str]:
        return thread_environment(job.threads)

    def memory(self, shape: Shape) -> float:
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
