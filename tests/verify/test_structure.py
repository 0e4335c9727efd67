"""Change the structure of honest proofs and make their claims false. The verifier must never accept one.

The files in `stored/` are never regenerated. Those of version 1 were written by the release f5c5d92.
"""

import copy
import gzip
import json
import random
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasserre_opf import verify

STORED = Path(__file__).parent / "stored"
OPTIMA = {
    "v1_case9mod": 3087.84,  # Bukhsh et al.
    "v1_hub": 1100.54,  # PYPOWER, as for the next two
    "v1_islands": 2323.09,
    "v2_islands": 2323.09,
    "v2_real": 417.25,  # WB3, from Josz et al.
    "v2_tree": -775.20,  # the cost of its point, which is exactly feasible; PYPOWER stops at -772.41
}
ROUNDING = 0.01
ODD_VALUES = [None, True, False, 0, -1, 1, 2, 1.0, 0.5, 1e300, 5e-324, 10**400, "", "NaN", "Inf", "#", [], [[]], {}]
NAMES = ["V1", "V01", "V1.0", "Pg1", "g1", "I1_1", "s1_1", "Ps1_1", "Cp5", "growth", "split 1", "split 0", "load2"]
ENDINGS = ["min", "max", "range", "fixed", "sum", "ceiling", "current cut"]


def stored(name):
    return json.loads(gzip.decompress((STORED / f"{name}.json.gz").read_bytes()))


@pytest.mark.parametrize("name", [*OPTIMA, "v1_infeasible"])
def test_a_stored_proof_still_verifies(name):
    assert verify.main(str(STORED / f"{name}.json.gz"), gap=1e-4 if name.startswith("v2") else None) == 0


def places(value, role=(), found=None):
    """Each container and key within a value, by role: its path without the positions. So numbers do not prevail."""
    found = defaultdict(list) if found is None else found
    for key in value if isinstance(value, dict) else range(len(value)):
        is_named = isinstance(value, dict) and key.islower() and key.isalpha()
        own = (key,) if is_named else (*role, type(value[key]).__name__)
        found[own].append((value, key))
        if isinstance(value[key], dict | list) and key not in ("re", "im"):
            places(value[key], own, found)
    return found


def leaves(node):
    if "cells" in node:
        return [node]
    return [
        leaf
        for key in ("nonnegative", "nonpositive", "certificate", "rest")
        if key in node
        for leaf in leaves(node[key])
    ]


def anywhere(proof, rng):
    """Remove, repeat, swap, retype or transplant any part."""
    found = places(proof["certificate"])
    role = rng.choice(sorted(found))
    (holder, key), (peer, peer_key) = rng.choice(found[role]), rng.choice(found[role])
    stranger, stranger_key = rng.choice(found[rng.choice(sorted(found))])
    own, other = copy.deepcopy(holder[key]), copy.deepcopy(peer[peer_key])
    change = rng.choice(["remove", "repeat", "swap", "copy", "retype", "odd", "transplant"])
    if change == "remove":
        del holder[key]
    elif change == "repeat" and isinstance(holder, list):
        holder.insert(key, own)
    elif change == "swap":
        holder[key], peer[peer_key] = other, own
    elif change == "retype":
        holder[key] = float(own) if isinstance(own, int) else rng.choice([str(own), [own]])
    elif change == "odd":
        holder[key] = copy.deepcopy(rng.choice(ODD_VALUES))
    else:
        holder[key] = copy.deepcopy(stranger[stranger_key]) if change == "transplant" else other


def rename(proof, rng):
    """Give one thing another's name throughout."""
    leaf = rng.choice(leaves(proof["certificate"]))
    names = [*leaf["centres"], *(entry[0] for entry in leaf["sums"])]
    old, new = rng.choice(names), rng.choice([*names, *NAMES])
    text = json.dumps(proof["certificate"])
    proof["certificate"] = json.loads(text.replace(f'"{old}"', f'"{new}"').replace(f'"{old} ', f'"{new} '))


def change_kind(proof, rng):
    """Use a limit as an equation, an equation as a limit, or another fact about the same thing."""
    leaf = rng.choice(leaves(proof["certificate"]))
    square = rng.choice([term for term in leaf["squares"] if isinstance(term["constraint"], str)])
    change = rng.choice(["as equation", "as limit", "ending", "product", "symbols"])
    if change == "as equation":
        leaf["equations"].append({"constraint": square["constraint"], "cell": None, "multiplier": rng.gauss(0, 99)})
    elif change == "as limit":
        square["constraint"] = rng.choice(leaf["equations"])["constraint"]
    elif change == "ending":
        square["constraint"] = f"{square['constraint'].rpartition(' ')[0]} {rng.choice(ENDINGS)}"
    elif change == "product":
        square["constraint"] = [square["constraint"], rng.choice(leaf["squares"])["constraint"]]
    else:
        leaf["complex"] = not leaf["complex"]


def change_anchors(proof, rng):
    leaf = rng.choice(leaves(proof["certificate"]))
    buses = [int(row[0]) for row in proof["case"]["bus"]]
    leaf["anchors"] = [rng.choice([int, int, int, float, str])(bus) for bus in rng.sample(buses, rng.randrange(3))]


def add_sum(proof, rng):
    """Mostly of terms that are at its bus, so that it is not refused for that."""
    leaf, case = rng.choice(leaves(proof["certificate"])), proof["case"]
    bus = int(rng.choice(case["bus"])[0])
    members = [f"g{row}" for row, unit in enumerate(case["gen"], 1) if unit[0] == bus]
    for row, (f, t, *_) in enumerate(case["branch"], 1):
        members += [f"branch {row} ({f:.0f}-{t:.0f}) {side} end" for side, at in (("from", f), ("to", t)) if at == bus]
    members += [entry[0] for entry in leaf["sums"]]
    name = rng.choice([f"I{bus}_9", f"s{bus}_9", *NAMES, *members])
    leaf["sums"].insert(rng.randint(0, len(leaf["sums"])), [name, bus, rng.choices(members, k=rng.randint(1, 2))])
    variables = [f"P{name}", f"Q{name}"] if name.startswith("s") else [name]
    leaf["centres"] |= {variable: [1, 0] for variable in variables}


def change_tree(proof, rng):
    """Add a case that looks empty or costly, or claim that a leaf is."""
    if proof["version"] == 1:
        proof |= {"version": 2, "upper_bound": None, "certificate": proof["certificate"] | {"ray": False}}
    node, leaf = proof["certificate"], copy.deepcopy(rng.choice(leaves(proof["certificate"])))
    false = {"constraint": "split 1", "cell": None, "words": [[]], "scale": 1e3, "re": [[1]], "im": []}
    using_path = leaf | {"squares": [*leaf["squares"], false], "ray": rng.random() < 0.3}
    if rng.random() < 0.5:
        sides = rng.sample([using_path, rng.choice([node, copy.deepcopy(using_path)])], 2)
        terms = [[rng.choice([[], ["Pg1"], ["V1"]]), rng.choice([[], ["V1"]]), rng.gauss(0, 1), rng.choice([0, 1])]]
        proof["certificate"] = {"split": terms, "nonnegative": sides[0], "nonpositive": sides[1]}
    else:
        name = rng.choice([term["constraint"] for term in leaf["squares"] if term["cell"] is None])
        proof["certificate"] = {"certificate": leaf, "trims": [[name, rng.choice([-1, 0, 1])]], "rest": using_path}


@pytest.fixture(scope="module")
def status(tmp_path_factory):
    path = tmp_path_factory.mktemp("forged") / "proof.json"

    def of(proof):
        path.write_text(json.dumps(proof))
        return verify.main(str(path))

    return of


@pytest.mark.parametrize("change", [anywhere, rename, change_kind, change_anchors, add_sum, change_tree])
@settings(max_examples=30)
@given(name=st.sampled_from(sorted(OPTIMA)), seed=st.integers(0, 2**32), further=st.integers(0, 2))
def test_no_change_of_structure_proves_more_than_a_feasible_cost(status, change, name, seed, further):
    proof, rng = stored(name), random.Random(seed)
    for step in (change, *[anywhere] * (further // 2)):
        step(proof, rng)
    proof["point"] = None  # which would otherwise give the forgery away
    if proof["version"] == 2:
        proof["upper_bound"] = None
    false = {"lower_bound": None, "infeasible": True} if seed % 5 == 0 else {"lower_bound": OPTIMA[name] + ROUNDING}
    assert status(proof | false) != 0


@given(st.sampled_from(["v2_islands", "v2_real"]), st.integers(0, 2**32))
def test_no_change_of_the_point_proves_less_than_the_optimum(status, name, seed):
    proof = stored(name)
    holder = {"certificate": proof["point"]}
    anywhere(holder, random.Random(seed))
    assert status(proof | {"upper_bound": OPTIMA[name] - ROUNDING}) != 0


@given(st.sampled_from(["case", "options", "assumed"]), st.integers(0, 2**32))
def test_a_damaged_problem_raises_no_exception_and_is_never_both_feasible_and_infeasible(status, key, seed):
    proof = stored("v2_real")
    anywhere({"certificate": proof[key]}, random.Random(seed))
    assert status(proof | {"infeasible": True}) != 0
