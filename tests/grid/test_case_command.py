import json

import pytest
import typer
from typer.testing import CliRunner

from lasserre_opf.cli.case import case


def run(*arguments):
    app = typer.Typer()
    app.command()(case)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_json_holds_the_matrices_after_the_changes():
    data = json.loads(run("mjh3", "--set", "bus[2].pd=12", "--set", "bus[2].pd*=2", "--json"))
    assert (data["baseMVA"], data["bus"][1][2], data["gen"][0][3:5]) == (100, 24, ["Inf", "-Inf"])


def test_the_summary_gives_totals():
    """case9 has 315 MW and 115 MVAr of load, of which case9mod keeps 60%."""
    text = run("case9mod", "--set", "branch[4-5].status=0")
    for fact in ("189 MW, 69 MVAr", "30 to 820 MW, -15 to 900 MVAr", "8 of 9 in service", "3 quadratic"):
        assert fact in text


@pytest.mark.parametrize(
    ("name", "fact"), [("no_costs", "losses objective"), ("no_reference_bus", "no reference bus"), ("dcline", "1 of 1")]
)
def test_the_summary_names_oddities(shared, name, fact):
    assert fact in run(shared / "cases" / "as-saved" / f"{name}.m")
