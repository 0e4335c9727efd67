"""The verifier's work grows in proportion to the file. It is counted in calls, which no other load can disturb."""

import cProfile
import json
import pstats

import pytest

from lasserre_opf import verify
from tests.verify.by_hand import blank, cells, equations, one_bus, version_2


def crowded_bus(size):
    return blank(one_bus(1, [(0, 1 + k) for k in range(size)], [[1, 0]] * size))


def nested_sums(size):
    names = ["g1", *(f"s1_{k}" for k in range(1, size))]
    sums = [[names[k], 1, [names[k - 1], f"g{k + 1}"]] for k in range(1, size)]
    reals = [side + name for side in "PQ" for name in names[1:]]
    return blank(one_bus(1, [(0, 1)] * size, [[1, 0]] * size), reals=reals, sums=sums)


def long_curve(size):
    points = [x for k in range(size) for x in (k + 1 / (k + 2), k * k)]
    return blank(one_bus(1, [(0, 9)], []) | {"gencost": [[1, 0, 0, size, *points]]}, reals=["Cp1"])


def padded_cost(size):
    return blank(one_bus(1, [(0, 9)], [[0] * size + [1, 0]]))


def chain_without_voltage_limits(size):
    case = one_bus(1, [(0, 9)], [[1, 0]])
    case["bus"] += [[k, 1, 0, 0, 0, 0, 1, 1, 0, 1, 1, "Inf", 0] for k in range(2, size)]
    case["branch"] = [[k, 1, 0.01, 0.1 + k / 999, 0, 0, 0, 0, 0, 0, 1] for k in range(2, size)]
    return blank(case)


def calls(proof, path):
    path.write_text(json.dumps(proof))
    with cProfile.Profile() as profile:
        status = verify.main(str(path))
    assert status == 1
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("family", [crowded_bus, nested_sums, long_curve, padded_cost, chain_without_voltage_limits])
def test_four_times_the_size_is_at_most_five_times_the_work(family, tmp_path):
    assert calls(family(240), tmp_path / "large.json") < 5 * calls(family(60), tmp_path / "small.json")


def test_a_cost_of_high_degree_is_refused(verified):
    proof = blank(one_bus(1, [(0, 9)], [[1] * 20_000]))
    assert "degree above 16" in verified(proof).refusal


@pytest.mark.parametrize("abuse", ["a long balance many times", "a deep frame", "many leaves"])
def test_work_that_outgrows_the_file_is_refused(verified, monkeypatch, abuse):
    monkeypatch.setattr(verify, "LEAST_WORK", 0)
    monkeypatch.setattr(verify, "WORK_PER_BYTE", 0.25)
    if abuse == "a deep frame":
        proof = chain_without_voltage_limits(300)
        frame = cells([f"V{k}" for k in range(1, 300)])["cells"][0]
        assert verified(proof | {"certificate": proof["certificate"] | {"cells": [frame]}}).code == 1
        proof["certificate"]["cells"] = [frame | {"parents": list(range(-1, 298))}]
    elif abuse == "many leaves":
        proof = version_2(chain_without_voltage_limits(3))
        proof["case"]["branch"] *= 500
        assert verified(proof).code == 1
        for _ in range(6):
            proof["certificate"] = {
                "split": [],
                "nonnegative": proof["certificate"],
                "nonpositive": proof["certificate"],
            }
    else:
        proof = crowded_bus(200)
        proof["certificate"] |= cells(*([f"Pg{k}"] for k in range(1, 201)))
        assert verified(proof).code == 1
        proof["certificate"]["equations"] = equations({"bus 1 P balance": 1}) * 200
    assert "oversized" in verified(proof).refusal
