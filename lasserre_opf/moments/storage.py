"""Plans, coordinates, encodings and polynomials as JSON data. Constraints are stored by name."""

from __future__ import annotations

from typing import Any

import numpy as np
from sympy.polys.domains import QQ

from lasserre_opf.moments.choice import CoordinateChoice
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.links import Link
from lasserre_opf.moments.plan import Cell, Plan
from lasserre_opf.moments.relaxation import OBJECTIVE_ROW, Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.moments.trees import Tree
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.sdp.problem import Floats, Sdp

AGREEMENT = 1e-6
"""Relative difference within which a rebuilt relaxation is the one in a file."""
_SCALES = ("block_scales", "kept_scales")
_INDICES = ("kept", "pivot_rows", "pivot_columns", "free")
_HELD = ("constraints", "cones", "relations")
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

    def variables(indices: tuple[int, ...]) -> list[str]:
        return [problem.variables[v].name for v in indices]

    cells = [
        {"variables": variables(cell.variables), "order": cell.order}
        | {key: names(getattr(cell, key)) for key in _HELD}
        for cell in plan.cells
    ]
    links = [[link.first, link.second, link.order, *variables(link.variables)] for link in plan.links]
    places = {key: names(getattr(plan, key)) for key in _PLACES}
    return {"symmetry": str(plan.symmetry), "cells": cells, "links": links} | places


def load_plan(data: dict[str, Any], problem: Problem) -> Plan:
    variables = {variable.name: index for index, variable in enumerate(problem.variables)}
    constraints = {constraint.name: index for index, constraint in enumerate(problem.constraints)}

    def indices(names: list[str], places: dict[str, int]) -> tuple[int, ...]:
        return tuple(places[name] for name in names)

    cells = tuple(
        Cell(indices(cell["variables"], variables), cell["order"], *(indices(cell[key], constraints) for key in _HELD))
        for cell in data["cells"]
    )
    links = tuple(
        Link(first, second, indices(names, variables), order) for first, second, order, *names in data["links"]
    )
    scalars, cones, omitted = (indices(data[key], constraints) for key in _PLACES)
    if not all(problem.constraints[k].kind is Kind.NORM for cell in cells for k in cell.cones):
        raise ValueError("its plan is not valid")
    return Plan(Symmetry(data["symmetry"]), cells, scalars, cones, omitted, links)


def dump_coordinates(choice: CoordinateChoice) -> dict[str, Any]:
    """Variables go by their indices here. A tree is [nodes, parents, steps, [relation, place] for each solved]."""
    coordinates, constraints = choice.coordinates, choice.problem.constraints
    trees = (system.tree for system in choice.reduced.values())
    return {
        "centres": [coordinates.centres.real.tolist(), coordinates.centres.imag.tolist()],
        "steps": coordinates.steps.tolist(),
        "lengths": [[*pair, length] for pair, length in sorted(coordinates.lengths.items())],
        "frames": [
            [f.nodes, f.parents, f.steps, [(constraints[k].name, place) for k, place in f.solved]] for f in trees
        ],
    }


def load_coordinates(data: dict[str, Any], problem: Problem) -> tuple[Coordinates, dict[tuple[int, ...], Tree]]:
    """Raises ValueError unless they describe an exact change of variables."""
    real, imaginary = np.array(data["centres"], dtype=float)
    lengths = {(first, second): float(exact_scales([length])[0]) for first, second, length in data["lengths"]}
    coordinates = Coordinates(real + 1j * imaginary, exact_scales(data["steps"]), lengths)
    phasors, anchored = {re for re, _ in problem.phasors}, [anchor - 1 for anchor in problem.anchors]
    relations = {c.name: index for index, c in enumerate(problem.constraints) if c.is_relation}
    valid = np.isfinite(coordinates.centres).all() and not np.delete(imaginary, list(phasors - set(anchored))).any()
    trees = {}
    for nodes, parents, steps, solved in data["frames"]:
        tree = Tree(
            tuple(nodes),
            tuple(parents),
            tuple(exact_scales(steps).tolist()),
            tuple((relations[k], p) for k, p in solved),
        )
        trees[tuple(sorted(v for node in nodes for v in range(node, node + 1 + (node in phasors))))] = tree
        valid &= len(set(nodes)) == len(nodes) and not any(nodes[place] in anchored for _, place in solved)
        for place, (node, parent) in enumerate(zip(nodes, parents, strict=True)):
            drop = 0 <= parent < place and {node, nodes[parent]} <= phasors and node not in anchored
            valid &= problem.nodes[node] == node and (parent == -1 or drop)
    if not valid:
        raise ValueError("its coordinates are not valid")
    return coordinates, trees


def exact_scales(values: Any, *, or_zero: bool = False) -> Floats:
    """The certificate is sound only with exact scaling."""
    scales = np.array(values, dtype=np.float64)
    if not np.isin(np.frexp(scales)[0], (0.5, 0.0 if or_zero else 0.5)).all():
        raise ValueError("its scales or equations are not valid")
    return scales


def dump_encoding(encoding: Encoding) -> dict[str, Any]:
    return {
        "objective_scale": encoding.objective_scale,
        "objective_offset": encoding.objective_offset,
        "loosening": encoding.loosening,
        "dropped": [[block, *rows] for block, rows in sorted(encoding.dropped.items())],
    } | {key: getattr(encoding, key).tolist() for key in (*_SCALES, *_INDICES)}


def load_encoding(data: dict[str, Any], relaxation: Relaxation, sdp: Sdp) -> Encoding:
    """Raises ValueError unless the data turn the relaxation into `sdp`."""
    arrays: dict[str, Any] = {key: np.array(data[key], dtype=np.int64) for key in _INDICES}
    arrays |= {key: exact_scales(data[key], or_zero=True) for key in _SCALES}
    encoding = Encoding(
        relaxation,
        dropped={block: tuple(rows) for block, *rows in data["dropped"]},
        objective_scale=float(exact_scales(data["objective_scale"])),
        objective_offset=float(data["objective_offset"]),
        loosening=float(data.get("loosening", 0.0)),  # version 2 had none
        **arrays,
    )
    # Only equations may have multipliers of either sign.
    if not np.isin(np.concatenate([encoding.kept, encoding.pivot_rows]), relaxation.equation_rows()).all():
        raise ValueError("its scales or equations are not valid")
    if len(encoding.free):
        x = np.random.default_rng(0).standard_normal(len(sdp.cost))
        moments, packed = encoding.moments(x), encoding.packing.to_file @ encoding.embedding
        shifted, sizes = relaxation.shifts @ moments, relaxation.rows.magnitudes @ abs(moments)
        pairs = np.repeat(encoding.kept, 2), np.outer(encoding.kept_scales, [1.0, -1.0]).ravel()
        ours = np.concatenate(
            [packed @ shifted, shifted[pairs[0]] * pairs[1] + encoding.loosening, shifted[[OBJECTIVE_ROW]]]
        )
        theirs = np.append(sdp.slack(x), encoding.value(float(sdp.cost @ x)))
        room = np.concatenate([abs(packed) @ sizes, sizes[pairs[0]] * abs(pairs[1]), sizes[[OBJECTIVE_ROW]]])
        if ours.shape != theirs.shape or not (abs(ours - theirs) <= AGREEMENT * (room + 1)).all():
            raise ValueError("the relaxation that it describes is not the one in the file")
    return encoding
