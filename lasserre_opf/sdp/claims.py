"""What the solvers say of their own runs, in plain words. No verdict rests on any of it."""

from __future__ import annotations

import re

# Solvers disagree on which problem is the primal, so no phrase says which side is infeasible.
_PHRASES = {
    r"pdOPT|solved|optimal|Success: SDP solved|DSDP Converged.*": "converged",
    r"AlmostSolved|Partial Success.*|optimal at tolerance.*": "converged, with reduced accuracy",
    r"pdFEAS|pFEAS|dFEAS|noINFO|unknown.*|stalled|InsufficientProgress": "ended short of full accuracy",
    r"pdINF|pINF_dFEAS|pFEAS_dINF|[pd]UNBD|.*(?:infeasible|unbounded).*": "suspects that there is no solution",
    r"stopped": "ended early: the bound was good enough, or time ran out",
    r"MaxIterations|iteration limit": "reached its iteration limit",
    r"MaxTime": "reached its time limit",
    r"NumericalError|numerical breakdown": "ran into rounding errors",
    r"no verdict": "did not say",
}


def plain_claim(claim: str) -> str:
    """A claim that is not known, such as the reason for a crash, is returned as it is."""
    return next((text for code, text in _PHRASES.items() if re.fullmatch(code, claim.strip(), re.IGNORECASE)), claim)
