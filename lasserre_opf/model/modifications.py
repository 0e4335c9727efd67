"""How the problem that was solved differs from the case as it was read, so that every report and file can say so."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from lasserre_opf.grid.case import Case
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import ModelOptions
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Kind

LONGEST_PHRASE = 200
"""Characters. A longer polynomial or plan is cut short in words; the JSON has it whole."""
LONGEST_TITLE = 120
"""Characters. A title counts the phrases that do not fit."""
_TIGHTENED = (
    "the original case has its optimum within the tightened voltage and angle limits of this file "
    "(the search that tightened them proved so, but these files do not hold that proof)"
)


@dataclass(frozen=True)
class Modifications:
    """`changes` are as `--set` takes them, and `options` are the model options that are not at their defaults.

    `added_constraints` and `own_objective` are written as SymPy reads them, in the model's symbols.
    """

    changes: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    added_constraints: tuple[str, ...] = ()
    own_objective: str | None = None

    @classmethod
    def of_case(cls, case: Case, options: ModelOptions | None = None) -> Modifications:
        defaults = asdict(ModelOptions())
        chosen = asdict(options) if options else defaults
        return cls(case.changes, {name: value for name, value in chosen.items() if value != defaults[name]})

    @classmethod
    def of(cls, model: Model) -> Modifications:
        names = [variable.name for variable in model.problem.variables]
        constraints = tuple(
            f"{_polynomial_text(c.polynomials[0], names)} {'==' if c.kind is Kind.ZERO else '>='} 0"
            for c in model.added_constraints
        )
        objective = None if model.own_objective is None else _polynomial_text(model.own_objective, names)
        given = cls.of_case(model.case, model.options)
        return cls(given.changes, given.options, constraints, objective)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def phrases(self) -> list[str]:
        """One line of text for each modification. Options are spelt as on the command line."""
        texts = [*self.changes, *(_flag(name, value) for name, value in self.options.items())]
        texts += [f"added constraint {text}" for text in self.added_constraints]
        texts += [] if self.own_objective is None else [f"own objective {self.own_objective}"]
        lines = ("".join(c if c.isprintable() else " " for c in text) for text in texts)
        return [line if len(line) <= LONGEST_PHRASE else line[:LONGEST_PHRASE] + " ..." for line in lines]

    @property
    def suffix(self) -> str:
        """What follows a title, such as " (with bus[2].pd=90; --flow-limit none)". Empty if nothing is modified."""
        phrases = self.phrases
        shown = len(phrases)
        while shown > 1 and len("; ".join(phrases[:shown])) > LONGEST_TITLE:
            shown -= 1
        more = f"; and {len(phrases) - shown} more" if phrases[shown:] else ""
        return f" (with {'; '.join(phrases[:shown])}{more})" if phrases else ""


def export_conditions(model: Model) -> tuple[str, ...]:
    """What a verdict read from exported files assumes, beyond what the stored model says."""
    return (_TIGHTENED,) if model.assumed.tightened else ()


def _flag(name: str, value: Any) -> str:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    parts = value if isinstance(value, tuple | list) else [value]
    return f"--{flag} {','.join(_number(part) if isinstance(part, float) else str(part) for part in parts)}"


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")


def _polynomial_text(polynomial: Polynomial, names: Sequence[str]) -> str:
    text = ""
    for monomial, coefficient in sorted(polynomial.terms.items(), key=lambda term: (-len(term[0]), term[0])):
        factors = [names[v] + (f"**{n}" if (n := monomial.count(v)) > 1 else "") for v in sorted(set(monomial))]
        if abs(coefficient) != 1 or not factors:
            factors.insert(0, _number(abs(float(coefficient))))
        sign = (" - " if text else "-") if coefficient < 0 else " + " if text else ""
        text += sign + "*".join(factors)
    return text or "0"
