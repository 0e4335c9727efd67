"""What a certified bound and a checked point say of the cost with which a user labelled a scenario."""

from __future__ import annotations

import math

from lasserre_opf.proof.status import Word
from lasserre_opf.strategy.rounds import ABSOLUTE_GAP

NO_POINT = math.inf
"""The label of a scenario that the user's solver called infeasible."""


class LabelVerdict(Word):
    """Costs are equal here if they differ by no more than the gap that counts as optimal."""

    OPTIMAL = "optimal"
    """The label equals the certified bound, and a checked point costs no more."""
    INFEASIBLE = "infeasible"
    """The label says that there is no point, and that is proved."""
    BEATEN = "beaten"
    """A checked point is cheaper, or exists where the label says that none does."""
    IMPOSSIBLE = "impossible"
    """No feasible point is so cheap, or there is none at all."""
    UNDECIDED = "undecided"


def judge(label: float, lower: float | None, upper: float | None, gap: float, *, infeasible: bool) -> LabelVerdict:
    """`lower` is the certified bound, `upper` the cost of a checked point, and `infeasible` is proved."""
    if infeasible:
        return LabelVerdict.INFEASIBLE if label == NO_POINT else LabelVerdict.IMPOSSIBLE
    if label == NO_POINT:
        return LabelVerdict.UNDECIDED if upper is None else LabelVerdict.BEATEN
    allowance = max(gap * abs(label), ABSOLUTE_GAP)
    if lower is not None and label < lower - allowance:
        return LabelVerdict.IMPOSSIBLE
    if upper is not None and upper < label - allowance:
        return LabelVerdict.BEATEN
    # A label is only a number. Without a point of our own, one that meets the bound may belong to no feasible point.
    if lower is not None and upper is not None and label - lower <= allowance and upper - label <= allowance:
        return LabelVerdict.OPTIMAL
    return LabelVerdict.UNDECIDED
