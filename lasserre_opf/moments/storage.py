"""Plans, encodings and polynomials as JSON data. Constraints are stored by name."""

from __future__ import annotations

from typing import Any

import numpy as np
from sympy.polys.domains import QQ

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.plan import Clique, Plan
from lasserre_opf.moments.relaxation import OBJECTIVE_ROW, Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.sdp.problem import Sdp

AGREEMENT = 1e-6
"""Relative difference within which a rebuilt relaxation is the one in a file."""
_SCALES = ("letter_scales", "block_scales", "pair_scales")
_INDICES = ("pairs", "pivot_rows", "pivot_columns", "free")
_PLACES = ("scalars", "cones", "omitted")


def dump_polynomial(polynomial: Polynomial, problem: Problem) -> list[Any]:
    """[variable names, numerator, denominator] for each term."""
    return [
        [[problem.variables[v].name for v in monomial], str(value.numerator), str(value.denominator)]
        for monomial, value in polynomial.terms.items()
    ]


def load_polynomial(terms: list[Any], problem: Problem) -> Polynomial:
    places = {variable.name: index for index, variable in enumerate(problem.variables)}
    return Polynomial.from_terms(
        {tuple(sorted(places[name] for name in names)): QQ(int(top), int(bottom)) for names, top, bottom in terms}
    )


def dump_plan(plan: Plan, problem: Problem) -> dict[str, Any]:
    def names(indices: tuple[int, ...]) -> list[str]:
        return [problem.constraints[index].name for index in indices]

    cliques = [
        {
            "variables": [problem.variables[v].name for v in clique.variables],
            "order": clique.order,
            "constraints": names(clique.constraints),
        }
        for clique in plan.cliques
    ]
    return {"symmetry": str(plan.symmetry), "cliques": cliques} | {key: names(getattr(plan, key)) for key in _PLACES}


def load_plan(data: dict[str, Any], problem: Problem) -> Plan:
    variables = {variable.name: index for index, variable in enumerate(problem.variables)}
    constraints = {constraint.name: index for index, constraint in enumerate(problem.constraints)}

    def indices(names: list[str], places: dict[str, int]) -> tuple[int, ...]:
        return tuple(places[name] for name in names)

    cliques = tuple(
        Clique(indices(clique["variables"], variables), clique["order"], indices(clique["constraints"], constraints))
        for clique in data["cliques"]
    )
    return Plan(Symmetry(data["symmetry"]), cliques, *(indices(data[key], constraints) for key in _PLACES))


def dump_encoding(encoding: Encoding) -> dict[str, Any]:
    return {
        "objective_scale": encoding.objective_scale,
        "objective_offset": encoding.objective_offset,
        "dropped": [[block, *rows] for block, rows in encoding.dropped.items()],
    } | {key: getattr(encoding, key).tolist() for key in (*_SCALES, *_INDICES)}


def load_encoding(data: dict[str, Any], relaxation: Relaxation, sdp: Sdp) -> Encoding:
    """Raises ValueError unless the data turn the relaxation into `sdp`."""
    arrays = {key: np.array(data[key], dtype=np.float64 if key in _SCALES else np.int64) for key in _SCALES + _INDICES}
    encoding = Encoding(
        relaxation,
        dropped={block: tuple(rows) for block, *rows in data["dropped"]},
        objective_scale=float(data["objective_scale"]),
        objective_offset=float(data["objective_offset"]),
        **arrays,  # type: ignore[arg-type]
    )
    # The certificate is sound only with exact scaling, and with free multipliers on equations alone.
    scales = np.concatenate([[encoding.objective_scale], *(arrays[key] for key in _SCALES)])
    rows = np.concatenate([encoding.pairs, encoding.pivot_rows])
    if not (np.isin(np.frexp(scales)[0], (0.0, 0.5)).all() and np.isin(rows, relaxation.equations).all()):
        raise ValueError("its scales or equations are not valid")
    if len(encoding.free):
        x = np.random.default_rng(0).standard_normal(len(sdp.cost))
        moments = encoding.moments(x)
        shifted, sizes = relaxation.shifts @ moments, relaxation.magnitudes @ abs(moments)
        ours = np.append(encoding.embedding @ shifted, shifted[OBJECTIVE_ROW])
        theirs = np.append(sdp.slack(x), encoding.value(float(sdp.cost @ x)))
        room = np.append(abs(encoding.embedding) @ sizes, sizes[OBJECTIVE_ROW])
        if ours.shape != theirs.shape or not (abs(ours - theirs) <= AGREEMENT * (room + 1)).all():
            raise ValueError("the relaxation that it describes is not the one in the file")
    return encoding
