"""The studies by name. Importing this loads none of them."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lasserre_opf.errors import InputError

if TYPE_CHECKING:
    from lasserre_opf.studies.reproduce.findings import Findings


@dataclass(frozen=True)
class Entry:
    """`function` is MODULE.NAME in this package. A `long` study runs only when it is named."""

    name: str
    title: str
    function: str
    long: bool = False

    def load(self) -> Callable[..., Findings]:
        module, name = self.function.split(".")
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


STUDIES = (
    Entry("josz", "Josz et al.: tables I to III and the generation plan", "josz.run"),
    Entry("molzahn-hiskens", "Molzahn and Hiskens: table I and the sweep of WB5", "molzahn_hiskens.run"),
    Entry("np-hard", "Molzahn and Hiskens: table II, the smaller networks", "np_hard.run"),
    Entry("molzahn-josz-hiskens", "Molzahn, Josz and Hiskens: figure 2 and the penalty", "molzahn_josz_hiskens.run"),
    Entry("spaces", "Molzahn: two feasible spaces, on coarse grids", "spaces.run"),
    Entry("wb5-order3", "Molzahn and Hiskens: WB5 where it needs order 3", "molzahn_hiskens.run_third_order", True),
    Entry("np-hard-full", "Molzahn and Hiskens: the whole of table II", "np_hard.run_full", True),
    Entry("spaces-full", "Molzahn: two feasible spaces, WB5 on the paper's grid", "spaces.run_full", True),
    Entry("lefranc", "Le Franc et al.: 60 PGLib instances and case57", "lefranc.run", True),
)


def choose(name: str | None) -> list[Entry]:
    """The study of that name, in any letter case, or else the default set."""
    if name is None:
        return [entry for entry in STUDIES if not entry.long]
    if chosen := [entry for entry in STUDIES if entry.name == name.lower()]:
        return chosen
    raise InputError(f"there is no study {name!r}; choose from {', '.join(entry.name for entry in STUDIES)}")
