"""Parts of proofs, to be put together by hand."""

from lasserre_opf import opf_model

OPTIONS = {
    "objective": "cost",
    "plan": None,
    "flow_limit": "apparent",
    "voltage_difference": None,
    "angle_limits": True,
}


def blank(case, changes=(), phasors=(), reals=(), **certificate):
    """A claim that a case is infeasible, with a certificate that has only the given parts."""
    data = opf_model(case, changes=changes).case.to_json() if isinstance(case, str) else case
    centres = {name: [1, 0] for name in (*phasors, *(f"V{row[0]:.0f}" for row in data["bus"]))}
    centres |= {name: [0, 0] for name in (*reals, *(f"{x}g{k + 1}" for x in "PQ" for k in range(len(data["gen"]))))}
    empty = {key: [] for key in ("anchors", "sums", "cells", "homes", "squares", "equations", "links")}
    return {
        "format": "lasserre-opf proof",
        "version": 1,
        "lower_bound": None,
        "infeasible": True,
        "case": data,
        "options": dict(OPTIONS),
        "assumed": {"voltage": 2, "power": 1000},
        "point": None,
        "certificate": {"complex": True, "centres": centres, **empty, **certificate},
    }


def cells(*groups):
    frames = [{"variables": g, "parents": [-1] * len(g), "steps": [1] * len(g), "solved": []} for g in groups]
    return {"cells": frames, "homes": [[number, *group] for number, group in enumerate(groups)]}


def equations(weights):
    return [{"constraint": name, "cell": None, "multiplier": weight} for name, weight in weights.items()]


def square(constraint, weight=1, cell=None, words=((),), factor=((1,),)):
    return {"constraint": constraint, "cell": cell, "words": words, "scale": weight, "re": factor, "im": []}


def version_2(proof, **keys):
    """The same proof, as one leaf."""
    leaf = proof["certificate"] | {"ray": proof["infeasible"]}
    return proof | {"version": 2, "upper_bound": None, "certificate": leaf} | keys


def one_bus(load, units, costs):
    """`units` are (Pmin, Pmax). The base is 1 MVA, so MW are p.u."""
    return {
        "baseMVA": 1,
        "bus": [[1, 3, load, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9]],
        "gen": [[1, 0, 0, 1, -1, 1, 1, 1, high, low] for low, high in units],
        "branch": [],
        "gencost": [[2, 0, 0, len(cost), *cost] for cost in costs],
    }
