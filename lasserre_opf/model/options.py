"""What a user can choose about the problem, and about how it is relaxed."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lasserre_opf.errors import InputError

OBJECTIVES = ("cost", "losses", "plan")
FLOW_LIMITS = ("apparent", "active", "current", "none")
SPARSITIES = ("auto", "dense", "clique", "minimal", "star")
SYMMETRIES = ("auto", "none", "sign", "phase")


def _one_of(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} {value!r} is not one of {', '.join(choices)}")


@dataclass(frozen=True)
class ModelOptions:
    """`objective` is the case's costs in $/h, the losses in MW, or the squared deviation from `plan` in MW².

    `plan` holds MW for the leading generator rows; by default it is every generator's Pg. `flow_limit` says what
    rateA limits; a current limit is in MVA at 1 p.u. `voltage_difference` limits |V_f - V_t| on every branch, in p.u.
    """

    objective: str = "cost"
    plan: tuple[float, ...] | None = None
    flow_limit: str = "apparent"
    voltage_difference: float | None = None
    angle_limits: bool = True

    def __post_init__(self) -> None:
        _one_of("objective", self.objective, OBJECTIVES)
        _one_of("flow limit", self.flow_limit, FLOW_LIMITS)
        if self.plan is not None:
            object.__setattr__(self, "plan", tuple(map(float, self.plan)))
            if self.objective != "plan":
                raise InputError("a plan needs the objective 'plan'")
            if not self.plan or not all(map(math.isfinite, self.plan)):
                raise InputError("a plan is a list of finite powers in MW")
        if self.voltage_difference is not None and not 0 < self.voltage_difference < math.inf:
            raise InputError("the limit on voltage differences must be a positive number of p.u.")

    @property
    def unit(self) -> str:
        return {"cost": "$/h", "losses": "MW", "plan": "MW^2"}[self.objective]


@dataclass(frozen=True)
class Formulation:
    """With no `order`, the order rises only where it is needed. An option that is not `auto` is never overridden.

    `textbook` is the papers' dense relaxation with no reduction. `linear_reference` bounds the reference voltage
    linearly and `ball` adds Σ|V|² ≤ Σ Vmax², as Josz et al. do. `subset_limit` is the most real variables that a
    subset of minimal sparsity may have before it is split; 0 never splits, and None does as Le Franc et al. do.
    """

    order: int | None = None
    sparsity: str = "auto"
    symmetry: str = "auto"
    textbook: bool = False
    linear_reference: bool = False
    ball: bool = False
    subset_limit: int | None = None

    def __post_init__(self) -> None:
        _one_of("sparsity", self.sparsity, SPARSITIES)
        _one_of("symmetry", self.symmetry, SYMMETRIES)
        if self.order is not None and not (isinstance(self.order, int) and self.order >= 1):
            raise InputError(f"the order must be a whole number of at least 1, not {self.order}")
        if self.textbook and (self.sparsity not in ("auto", "dense") or self.symmetry not in ("auto", "none")):
            raise InputError("the textbook relaxation is dense and uses no symmetry; drop one of these options")
        if self.linear_reference and self.symmetry in ("sign", "phase"):
            raise InputError(f"a linear bound on the reference voltage breaks {self.symmetry} symmetry")
        if self.subset_limit and self.subset_limit < 8:
            raise InputError("the subset limit must be at least 8, or 0 for none")
