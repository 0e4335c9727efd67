"""Options that several commands share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

from typer import Argument, Option

from lasserre_opf.errors import InputError
from lasserre_opf.model.options import FLOW_LIMITS, OBJECTIVES, SPARSITIES, SYMMETRIES, Formulation, ModelOptions

if TYPE_CHECKING:
    from lasserre_opf.model.model import Model

CaseArgument = Annotated[
    str, Argument(metavar="CASE", help="A MATPOWER file, a bundled name such as case9mod, or a PGLib name.")
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="CHANGE", help="Change a parameter, as in 'bus[2].vmax=1.022'. May be repeated."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for results.")]
Gap = Annotated[float, Option(help="The relative gap that counts as optimal.")]
Solver = Annotated[
    str, Option(metavar="NAME", help="auto, builtin, sdpa-python, sdpa, csdp, dsdp, cvxopt or clarabel.")
]
TimeLimit = Annotated[float | None, Option(metavar="S", help="Stop after this many seconds, with the best so far.")]
Full = Annotated[
    bool, Option("--full", help="Print every table: generators, buses, branch flows, and limits with their prices.")
]
Html = Annotated[Path | None, Option(metavar="FILE", help="Also write a self-contained HTML report.")]
Proof = Annotated[
    Path | None, Option(metavar="FILE", help="Also write a proof that anyone can verify; zipped if named .gz.")
]
Sos = Annotated[
    Path | None, Option(metavar="FILE", help="Also write the Gram matrices, labelled by monomial, as JSON.")
]


def _in(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _choice(panel: str, text: str, choices: tuple[str, ...]) -> Any:
    return _in(panel, f"{text}: {', '.join(choices)}.", metavar="NAME")


def model_options(
    objective: Annotated[str | None, _choice("Problem", "What to minimise", OBJECTIVES)] = None,
    plan: Annotated[
        str | None, _in("Problem", "Stay near these outputs of the first generators.", metavar="MW,MW")
    ] = None,
    flow_limit: Annotated[str, _choice("Problem", "What rateA limits", FLOW_LIMITS)] = "apparent",
    voltage_difference: Annotated[
        float | None, _in("Problem", "Limit |Vf - Vt| on every branch.", metavar="P.U.")
    ] = None,
    angle_limits: Annotated[bool, _in("Problem", "Apply the case's limits on angle differences.")] = True,
) -> ModelOptions:
    powers = None if plan is None else tuple(numbers(plan, "--plan"))
    return ModelOptions(
        objective or ("plan" if powers else "cost"), powers, flow_limit, voltage_difference, angle_limits
    )


def formulation(
    order: Annotated[int | None, _in("Relaxation", "Put every bus at this order.", metavar="N")] = None,
    sparsity: Annotated[str, _choice("Relaxation", "The moment matrices' variables", SPARSITIES)] = "auto",
    symmetry: Annotated[str, _choice("Relaxation", "The symmetry to use", SYMMETRIES)] = "auto",
    textbook: Annotated[bool, _in("Relaxation", "The papers' dense relaxation, unreduced.", "--textbook")] = False,
    linear_reference: Annotated[
        bool, _in("Relaxation", "Bound the reference voltage linearly (Josz et al.).", "--linear-reference")
    ] = False,
    ball: Annotated[bool, _in("Relaxation", "Add the ball constraint (Josz et al.).", "--ball")] = False,
    subset_limit: Annotated[
        int | None, _in("Relaxation", "Split minimal sparsity's subsets above this size; 0 never does.", metavar="N")
    ] = None,
) -> Formulation:
    return Formulation(order, sparsity, symmetry, textbook, linear_reference, ball, subset_limit)


_GROUPS: dict[type, Callable[..., Any]] = {ModelOptions: model_options, Formulation: formulation}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show a parameter of type ModelOptions or Formulation to Typer as that group's flags."""

    def parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
        hints = get_type_hints(function, include_extras=True)
        found = inspect.signature(function).parameters.values()
        return [p.replace(annotation=hints[p.name], kind=inspect.Parameter.KEYWORD_ONLY) for p in found]

    own = parameters(command)
    groups = {p.name: _GROUPS[p.annotation] for p in own if isinstance(p.annotation, type) and p.annotation in _GROUPS}
    flags = {name: parameters(group) for name, group in groups.items()}

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        built = {name: groups[name](**{p.name: values.pop(p.name) for p in found}) for name, found in flags.items()}
        command(**values, **built)

    shown = [flag for p in own for flag in flags.get(p.name, [p])]
    wrapper.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in shown}
    return wrapper


def numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers separated by commas, not {text!r}") from None


def load_model(case: str, changes: list[str] | None, options: ModelOptions) -> Model:
    from lasserre_opf.grid.load import load_case
    from lasserre_opf.model.model import build_model

    return build_model(load_case(case).with_changes(changes or ()), options)
