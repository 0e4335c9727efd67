"""The leaves of a tree cover the problem, and each may assume only what is on the way to it."""

import pytest

from tests.verify.by_hand import blank, cells, equations, one_bus, square, version_2

# Two units of up to 1 MW share a load of 1 MW, at the cost -P₁² + P₁/2. Its minimum is -1/2 at P₁ = 1, and it has a
# local one of 0 at P₁ = 0. With x = P₁ - 1/2:   cost = x·(1 - P₁) - x = (-x)·P₁.
CASE = one_bus(1, [(0, 1), (0, 1)], [[-1, 0.5, 0], [0, 0, 0]])
HALF = [[["Pg1"], [], 1, 0], [[], [], -0.5, 0]]


def leaf(*squares, ray=False, **more):
    homes = cells(["Pg1"], ["Pg2"])
    homes["homes"].append([0, "Pg1", "Pg1"])
    return blank(CASE)["certificate"] | homes | {"ray": ray, "squares": list(squares)} | more


UPPER = leaf(square(["split 1", "generator 1 P max"]), square("generator 1 P max"))  # cost = x·(1 - P₁) + (1 - P₁) - ½
LOWER = leaf(square(["split 1", "generator 1 P min"]))  # cost = (-x)·P₁ + 0


def split(terms, nonnegative, nonpositive):
    return {"split": terms, "nonnegative": nonnegative, "nonpositive": nonpositive}


def claiming(bound, tree):
    return version_2(blank(CASE), infeasible=bound is None, lower_bound=bound, certificate=tree)


def test_a_tree_proves_the_least_bound_of_its_leaves(verified):
    assert verified(claiming(-0.500001, leaf())).code == 1
    assert verified(claiming(-0.500001, split(HALF, UPPER, LOWER))).code == 0
    assert verified(claiming(-0.499999, split(HALF, UPPER, LOWER))).code == 1


@pytest.mark.parametrize(
    "tree",
    [
        LOWER,
        split(HALF, LOWER, LOWER),
        split(HALF, LOWER, UPPER),
        split([], LOWER, LOWER),
        split(HALF, split([], LOWER, LOWER), LOWER),
        split(HALF, leaf(ray=True), LOWER),
        split(HALF, UPPER | {"ray": True}, LOWER),
        split(HALF, None, LOWER),
        split(HALF, [], LOWER),
        {"split": HALF, "nonpositive": LOWER},
        split(HALF, UPPER, LOWER) | LOWER,
        split([[["Pg1"], [], 0, 1], [[], [], 0, -0.5]], LOWER, LOWER),
        {"certificate": leaf(), "trims": [], "rest": LOWER},
    ],
)
def test_the_local_minimum_cannot_pass_for_the_global_one(verified, tree):
    assert verified(claiming(-0.01, tree)).code != 0


def test_a_ray_closes_a_side_that_is_empty_and_no_other(verified):
    beyond = [[["Pg1"], [], 1, 0], [[], [], -2, 0]]
    empty = leaf(square("split 1"), square("generator 1 P max"), ray=True)  # (P₁ - 2) + (1 - P₁) = -1
    assert verified(claiming(-2, split(beyond, empty, leaf()))).code == 0
    assert verified(claiming(-2, split(beyond, leaf(), empty))).code == 1
    assert verified(claiming(None, split(beyond, empty, leaf()))).code == 1
    assert verified(claiming(None, split(beyond, empty, empty))).code == 1


def test_infeasibility_needs_a_ray_at_every_leaf(verified):
    overloaded = leaf(
        *map(square, ("generator 1 P max", "generator 2 P max")), ray=True, equations=equations({"bus 1 P balance": 1})
    )
    proof = claiming(None, split(HALF, overloaded, overloaded))
    assert verified(proof).code == 1
    assert verified(proof | {"case": one_bus(3, [(0, 1)] * 2, [[0], [0]])}).code == 0


@pytest.mark.parametrize(
    "term", [[["V1"], [], 1, 0], [["V1", "V1"], ["V1"], 1, 0], [["V1"], ["V2"], 1, 0], [["I1_1"], ["I1_1"], 1, 0]]
)
def test_a_split_cannot_depend_on_the_angle_that_an_anchor_fixes(verified, term):
    """Buses 1 and 2 are in different islands. Sums differ from leaf to leaf."""
    islands = CASE | {"bus": [*CASE["bus"], [2, 3, 0, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9]]}
    side = leaf(centres=blank(islands)["certificate"]["centres"])
    assert verified(claiming(-9, split([[["V2"], ["V2"], 1, 0]], side, side)) | {"case": islands}).code == 0
    assert verified(claiming(-9, split([term], side, side)) | {"case": islands}).code != 0


def test_an_equation_cannot_be_a_factor(verified):
    assert verified(claiming(-9, split(HALF, leaf(square(["split 1", "bus 1 P balance"])), LOWER))).code == 1


# cost = P₁·(1 - P₁) + (1 - P₁)/2 - 1/2, so it is at least -1/2 + t/2 where 1 - P₁ ≥ t.
PRICED = leaf(square("generator 1 P range"), square("generator 1 P max", 0.5))


def trimming(slack, rest, name="generator 1 P max"):
    return {"certificate": PRICED, "trims": [[name, slack]], "rest": rest}


def test_a_price_closes_the_side_beyond_its_slack(verified):
    """With a load of 0.25 MW, P₁ cannot reach the rest, where 0.5 - (1 - P₁) ≥ 0."""
    rest = leaf(square("split 1"), square("generator 2 P min"), ray=True, equations=equations({"bus 1 P balance": -1}))
    light = one_bus(0.25, [(0, 1), (0, 1)], [[-1, 0.5, 0], [0, 0, 0]])
    assert verified(claiming(-0.250001, trimming(0.5, rest)) | {"case": light}).code == 0
    assert verified(claiming(-0.249999, trimming(0.5, rest)) | {"case": light}).code == 1
    assert verified(claiming(-0.250001, trimming(0.5, rest, "generator 1 P min")) | {"case": light}).code == 1
    assert verified(claiming(-0.250001, trimming(0.5, rest))).code == 1


@pytest.mark.parametrize(
    ("name", "slack"), [("generator 1 P max", -1), ("generator 1 P range", 1), ("bus 1 P balance", 1), ("split 1", 1)]
)
def test_only_a_plain_inequality_can_be_trimmed(verified, name, slack):
    assert verified(claiming(-9, trimming(1, leaf()))).code == 0
    assert verified(claiming(-9, trimming(slack, leaf(), name))).code != 0


def test_a_tree_that_is_too_deep_is_refused(verified):
    tree = leaf()
    for _ in range(201):
        tree = split([], tree, leaf())
    assert "oversized" in verified(claiming(-9, tree)).refusal
