"""Whatever happened to a manifest, `check` gives a valid answer or says what is wrong with it."""

import json
import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasserre_opf import export, opf_model
from lasserre_opf.storage import manifest
from tests.cli.program import run, run_stock

OPTIMUM = 2 * 100 * (3.5 + 0.04 * 2 * 3.5**2 / 1.05**2)  # WB2's load and losses, with |V2| at its limit


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("manifest")
    export("WB2", path / "F.dat-s", order=2)
    run_stock("csdp", path)
    shutil.copy(path / "F.json", path / "original")
    return path


def original(folder):
    return (folder / "original").read_text()


def check(folder, text):
    (folder / "F.json").write_bytes(text if isinstance(text, bytes) else text.encode())
    return run("check", folder / "F.dat-s", folder / "csdp.out", "--json")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", r"F.json:1: not valid JSON"),
        (lambda text: text[: text.index('"plan"') + 20], r"F.json:7: not valid JSON"),
        (lambda text: text.encode().replace(b"WB2", b"WB\xe9"), "save it as UTF-8"),
        (lambda text: "[" * 100_000, "not valid JSON"),
        (lambda text: "[]", "not a manifest"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "version 4 is unknown"),
        (lambda text: text.replace('"encoding"', '"coding"'), "it lacks 'encoding'"),
        (lambda text: text.replace("350.0", "351.0"), "edited after the export"),
    ],
)
def test_the_message_names_the_file_and_the_cause(folder, damage, message):
    refusal = check(folder, damage(original(folder))).refusal
    assert "F.json" in refusal
    assert re.search(message, refusal)


def test_the_manifest_of_another_problem(folder, tmp_path):
    other = export(opf_model("WB2", changes=["bus[2].vmax=1.04"]), tmp_path / "G.dat-s", order=2)["manifest"]
    assert "belongs to another problem" in check(folder, other.read_text()).refusal


def test_a_problem_cut_at_a_line_end(folder, tmp_path):
    (tmp_path / "F.dat-s").write_text("".join((folder / "F.dat-s").read_text().splitlines(keepends=True)[:-1]))
    done = run("check", tmp_path / "F.dat-s", folder / "csdp.out", "--manifest", folder / "original")
    assert "F.dat-s was edited or cut short" in done.refusal


@pytest.mark.parametrize(
    "numbers", [{"parse_float": lambda text: json.loads(text.removesuffix(".0"))}, {"parse_int": float}]
)
def test_reformatting_is_no_damage(folder, numbers):
    data = json.loads(original(folder), **numbers)
    assert check(folder, json.dumps(data, indent=4, sort_keys=True)).json["status"] == "optimal"


@given(st.data())
def test_a_cut_anywhere_is_reported(folder, data):
    text = original(folder).rstrip()
    assert "F.json" in check(folder, text[: data.draw(st.integers(0, len(text) - 1))]).refusal


@settings(max_examples=40)
@given(st.data())
def test_a_wrong_value_under_a_matching_digest_never_gives_a_wrong_bound(folder, data):
    """As another program might write it."""
    content = json.loads(original(folder))
    parent, key = content, data.draw(st.sampled_from(manifest._CONTENT))
    while isinstance(child := parent[key], dict | list) and child and data.draw(st.integers(0, 5)) < 5:
        parent, key = child, data.draw(st.sampled_from(list(child) if isinstance(child, dict) else range(len(child))))
    parent[key] = data.draw(st.sampled_from([None, True, -1, 0, 3, 0.5, 1e300, float("nan"), "x", [], [[]], {}]))
    content["digest"] = manifest._digest(content)
    done = check(folder, json.dumps(content))
    if done.code == 2:
        assert "F.json" in done.refusal
    else:
        assert done.json["rungs"][0]["lower_bound"] <= OPTIMUM
