"""What can be said of a solution to an SDP that comes with no manifest."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

from lasserre_opf.proof.verdict import finite
from lasserre_opf.report.terminal import printable
from lasserre_opf.sdp.quality import assess
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.sdp.solution_format import read_solution
from lasserre_opf.storage.manifest import is_exported, sibling

MOST_BLOCKS = 12


def sdp_check(problem: Path, solution: Path) -> dict[str, Any]:
    """`status` is in the vocabulary of `compare`: without the polynomials there is no certified bound."""
    file = read_sdpa(problem)
    answer = read_solution(solution, file.sdp)
    quality = assess(file.sdp, answer.solution, ranks=True)
    advice = answer.notes
    if (namesake := sibling(problem, ".json")).is_file():
        advice.append(f"{namesake.name} is not a manifest of lasserre-opf, and was not used")
    elif is_exported(file):
        advice.append(f"for voltages and a certified bound, put {namesake.name} beside this file or give --manifest")
    return {
        "version": 1,
        "status": str(quality.status),
        "relaxation_value": finite(quality.primal_objective),
        **dict.fromkeys(("lower_bound", "upper_bound", "gap", "order", "rank_one", "flat")),
        "solutions": [],
        "primal_objective": finite(quality.primal_objective),
        "dual_objective": finite(quality.dual_objective),
        "dimacs": [finite(error) for error in quality.dimacs],
        "block_sizes": list(file.sdp.layout.sizes),
        "primal_ranks": list(quality.primal_ranks or ()),
        "dual_ranks": list(quality.dual_ranks or ()),
        "notes": [*file.warnings, *advice],
        "files": {"sdpa": str(problem), "manifest": None, "solution": str(solution)},
    }


def sdp_text(facts: dict[str, Any]) -> str:
    def number(value: float | None, style: str) -> str:
        return "-" if value is None else format(value, style)

    lines = [
        f"{facts['files']['sdpa']}: {facts['status']} (no manifest, so this is the SDP alone)",
        "",
        f"  primal objective  {number(facts['primal_objective'], '.10g')}",
        f"  dual objective    {number(facts['dual_objective'], '.10g')}",
        f"  DIMACS errors     {'  '.join(number(error, '.1e') for error in facts['dimacs'])}",
    ]
    blocks = Counter(zip(facts["block_sizes"], facts["primal_ranks"], facts["dual_ranks"], strict=False))
    for (size, primal, dual), count in sorted(blocks.items(), reverse=True)[:MOST_BLOCKS]:
        lines.append(f"  {count} x block of size {size}: rank of X {primal}, rank of Y {dual}")
    if len(blocks) > MOST_BLOCKS:
        lines.append("  ... and more blocks; --json lists all")
    return printable("\n".join([*lines, *(f"Note: {note}" for note in facts["notes"])]))
