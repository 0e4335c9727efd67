"""The DSDP program. It maximises -c·x, and keeps x within ±1e7."""

from __future__ import annotations

from lasserre_opf.sdp.solvers.base import PROBLEM, SOLUTION, Job, Program


class Dsdp(Program):
    name = "dsdp"
    program = "dsdp5"
    install = "run 'sudo apt-get install dsdp'"
    parameters = ("param.dsdp",)
    iteration_line = r"(?P<number>\d+) +(?P<dual>\S+e\S+) +(?P<primal>\S+e\S+) "
    objective_sign = -1.0
    claim_line = r"^DSDP (?:Converged|Terminated|Finished|Dual Unbounded|Primal Unbounded).*"

    def arguments(self, job: Job) -> list[str]:
        return [PROBLEM, "-save", SOLUTION, "-print", "1", "-params", *self.parameters]

    def version(self, banner: str) -> str:
        """DSDP prints no version, but the name of its program has the major one."""
        return self.program.removeprefix("dsdp")
