"""Raise the order only where it is needed."""

from __future__ import annotations

from lasserre_opf.opf.climb import Climb
from lasserre_opf.opf.ladder import lowest_order
from lasserre_opf.opf.options import Formulation


def adapt(climb: Climb, formulation: Formulation) -> None:
    for order in range(lowest_order(climb.model), 4):
        climb.at_order(formulation, order)
        if climb.settled:
            return
