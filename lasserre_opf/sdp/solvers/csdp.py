"""The CSDP program. Its primal is SDPA's dual."""

from __future__ import annotations

from lasserre_opf.sdp.solvers.base import PROBLEM, SOLUTION, Job, Program


class Csdp(Program):
    name = program = "csdp"
    install = "run 'sudo apt-get install coinor-csdp libopenblas0-pthread'"
    parameters = ("param.csdp",)  # read from the working folder
    iteration_line = r"Iter: *(?P<number>\d+) .*Pobj: *(?P<dual>\S+) .*Dobj: *(?P<primal>\S+)"
    claim_line = r"^(?:Success|Partial Success|Failure): .*"

    def arguments(self, job: Job) -> list[str]:
        return [PROBLEM, SOLUTION]
