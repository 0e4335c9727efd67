import csv
import json
import math
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import pytest
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf._files import data_folder
from lasserre_opf.cli.output import StatusLine
from lasserre_opf.report.sweep_plot import save_plot, sweep_figure
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.studies.sweep import Outcome, Sweep, make_row, sweep
from lasserre_opf.studies.sweep_axes import parse_axis
from tests.cli.program import need, run
from tests.runner import test_cluster

start, scheduler = test_cluster.start, test_cluster.scheduler

#: Josz et al., Table I: WB2's order-1 value for each Vmax of bus 2. The optimum is 905.73 but at both ends.
FIRST_ORDER = {
    0.976: 905.76,
    0.983: 903.12,
    0.989: 900.84,
    0.996: 898.17,
    1.002: 895.86,
    1.009: 893.16,
    1.015: 890.82,
    1.022: 888.08,
    1.028: 885.71,
    1.035: 882.97,
}


@pytest.fixture
def here(tmp_path, monkeypatch):
    (tmp_path / "client").mkdir()
    monkeypatch.chdir(tmp_path / "client")
    return tmp_path / "client"


def local(*arguments):
    return run("sweep", "WB2", "--solver", need("csdp"), "--workers", "1", *arguments)


def test_table_and_files_match_josz_and_a_second_run_resumes(here):
    done = local("--vary", "bus[2].vmax=1.022,1.035")
    lines = [line.split() for line in done.out.splitlines() if line.lstrip().startswith("1.0")]
    assert lines[0][:3] == ["1.022", "888.07", "1.95%"]  # a bound is rounded down
    assert [line[-3:] for line in lines] == [["905.73", "2", "optimal"], ["882.97", "1", "optimal"]]
    with open("out/WB2_sweep.csv", newline="") as file:
        bounds = [float(record[f"order{n}_lower_bound"]) for record in csv.DictReader(file) for n in (1, 2)]
    assert bounds == pytest.approx([888.08, 905.73, 882.97, 882.97], abs=0.01)
    assert (here / "out/WB2_sweep.png").read_bytes().startswith(b"\x89PNG")
    assert (here / "out/WB2_sweep.pdf").read_bytes().startswith(b"%PDF")

    first = json.loads((here / "out/WB2_sweep.json").read_text())
    longer = local("--vary", "bus[2].vmax=1.022,1.035,0.976", "--orders", "1", "--json").json
    assert (first["resumed"], longer["resumed"]) == (0, 2)
    assert longer["rows"][0]["outcomes"] == first["rows"][0]["outcomes"][:1]


def test_an_interrupt_keeps_what_was_done_unless_the_case_changes(tmp_path):
    def interrupt(line):
        raise KeyboardInterrupt

    def go(**options):
        settings = SearchSettings(need("csdp"))
        return sweep(
            "WB2", ["bus[2].vmax=1,1.01"], [1], settings=settings, journal=tmp_path / "j", workers=1, **options
        )

    with pytest.raises(KeyboardInterrupt):
        go(progress=interrupt)
    assert go().resumed == 1
    assert go(changes=["bus[2].pd=340"]).resumed == 0


def test_two_parameters_with_infeasible_and_impossible_points(tmp_path):
    """Twice the load exceeds the generator, and a Vmax of 0.5 is below Vmin."""
    vary = ["bus[2].vmax=1.022,0.5,1.035", "bus[2].pd*=1,2"]
    result = sweep("WB2", vary, [1], settings=SearchSettings(need("csdp")), workers=1)
    assert [row.values for row in result.rows[:3]] == [(1.022, 1), (1.022, 2), (0.5, 1)]
    assert [row.status for row in result.rows] == ["bound", "infeasible", "failed", "failed", "optimal", "infeasible"]
    assert "exceeds VMAX" in result.rows[2].outcomes[0].error
    nominal, doubled = sweep_figure(result).axes
    assert (nominal.get_title(), nominal.get_xlabel()) == ("bus[2].pd*=1", "bus[2].vmax")
    curves = {line.get_label(): line.get_xydata()[1:].ravel() for line in nominal.lines}
    assert curves["order 1 bound"] == pytest.approx([1.022, 888.08, 1.035, 882.97], abs=0.01)
    assert curves["best checked point"][-2:] == pytest.approx([1.035, 882.97], abs=0.01)
    (bands,) = doubled.collections
    middles = [(path.vertices[:, 0].min() + path.vertices[:, 0].max()) / 2 for path in bands.get_paths()]
    assert (bands.get_label(), middles) == ("proved infeasible", pytest.approx([1.022, 1.035]))
    assert len(doubled.get_yticks()) == 0
    save_plot(replace(result, case=r"$\undefined$"), [tmp_path / "plot.pdf"])  # as mathematics, this would raise
    assert (tmp_path / "plot.pdf").stat().st_size


def test_the_plot_gives_an_infeasible_point_no_cost_and_shows_orders_that_agree():
    agreeing = make_row((1.0,), [Outcome(order, "optimal", 5.0, 5.0) for order in (1, 2)], 1e-4)
    refuted = make_row((2.0,), [Outcome(1, "bound", 7.0), Outcome(2, "infeasible")], 1e-4)
    (axes,) = sweep_figure(Sweep("c", "$/h", ("p",), False, (1, 2), 1e-4, (agreeing, refuted), 0)).axes
    _, first, second = axes.lines
    assert all(math.isnan(line.get_ydata()[1]) for line in axes.lines)
    assert first.get_markersize() > 1.5 * second.get_markersize()
    assert first.get_linewidth() > 1.5 * second.get_linewidth()


def test_the_plot_does_not_magnify_a_closed_gap():
    row = make_row((1.0,), [Outcome(1, "optimal", 999.999, 1000.0)], 1e-4)
    (axes,) = sweep_figure(Sweep("c", "$/h", ("p",), False, (1,), 1e-4, (row,), 0)).axes
    assert axes.get_ylim()[1] - axes.get_ylim()[0] > 1


def test_a_real_cluster_that_loses_a_worker(scheduler, start, here, tmp_path, monkeypatch):
    _, address = scheduler
    options = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
    command = ["-m", "distributed.cli.dask_worker", address, *options.split()]
    workers = {name: start(name, *command, "--name", name) for name in ("one", "two")}
    case, lines, killed = shutil.copy(data_folder("cases") / "WB2.m", "private.m"), [], []

    def watch(_, line, keep=True):
        """Once a result is in, the case file vanishes, and so does the next worker seen with work in hand."""
        lines.append(line)
        (here / case).unlink(missing_ok=True)
        busy = [worker for worker, tasks in client.processing().items() if tasks]
        if busy and not killed:
            killed.append((workers[client.scheduler_info()["workers"][busy[0]]["name"]], len(lines)))
            killed[0][0].kill()

    monkeypatch.setattr(StatusLine, "__call__", watch)
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        vary = "bus[2].vmax=" + ",".join(map(str, FIRST_ORDER))
        arguments = ["--vary", vary, "--orders", "1", "--solver", need("csdp"), "--scheduler", address]
        rows = run("sweep", case, *arguments, "--json").json["rows"]
    assert {row["values"][0]: row["outcomes"][0]["lower_bound"] for row in rows} == pytest.approx(FIRST_ORDER, abs=0.01)
    ((victim, moment),) = killed
    assert victim.wait(60) == -signal.SIGKILL
    assert moment < len(lines) == len((here / "out/private_sweep.jsonl").read_text().splitlines()) == len(FIRST_ORDER)
    assert not [path for name in workers for path in (tmp_path / name).iterdir()]


def test_an_order_is_exact_if_it_meets_another_orders_point():
    outcomes = [Outcome(1, "bound", 90.0, 120.0), Outcome(2, "bound", 99.999), Outcome(3, "optimal", 100.0, 100.0)]
    row = make_row((1.0,), outcomes, 1e-4)
    assert (row.status, row.upper_bound, row.exact_order) == ("optimal", 100, 2)
    assert row.gaps == pytest.approx((0.1, 1e-5, 0))


@given(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.integers(2, 50))
def test_a_range_is_evenly_spaced_between_its_exact_ends(first, last, count):
    values = parse_axis(f"gen[bus=5].qmin={first!r}:{last!r}:{count}").values
    assert (values[0], values[-1]) == (first, last)
    even = [first + k * (last - first) / (count - 1) for k in range(count)]
    assert values == pytest.approx(even, abs=1e-11 * max(abs(first), abs(last), 1e-300))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bus[2].vmax"], "TARGET=FIRST:LAST:COUNT"),
        (["bus[2].vmax=0.9:0.01:1.0"], "no step"),
        (["bus[2].vmax=1,nan"], "'nan' is not a number"),
        (["bus[2].vmx=1"], "no column vmx"),
        (["bus[2].vmax=0.5"], "no point could be solved"),
        (["bus[2].vmax=1", "--vary", "BUS[2].vmax=2"], "varied twice"),
        (["bus[2].vmax=1", "--vary", "bus[2].pd=1,2", "--together"], "equally many"),
        (["bus[2].vmax=1:2:1000", "--vary", "bus[2].pd=1:2:1000"], "1,000,000 points"),
        (["bus[2].vmax=1", "--orders", "1.5"], "whole numbers"),
    ],
)
def test_bad_input(arguments, message, here):
    assert message in local("--vary", *arguments).refusal


def test_the_files_of_a_released_version_open_and_are_kept(here):
    stored = Path(__file__).parent / "stored"
    shutil.copytree(stored, here / "out")
    data = run("sweep", "WB2", "--vary", "bus[2].vmax=1.022,1.035", "--orders", "1", "--workers", "1", "--json").json
    earlier = json.loads((stored / "WB2_sweep.json").read_text())
    assert earlier.keys() <= data.keys()
    for old, new in zip(earlier["rows"], data["rows"], strict=True):
        assert old.keys() <= new.keys()
        assert (new["status"], new["upper_bound"]) == (old["status"], pytest.approx(old["upper_bound"]))
    assert (here / "out/WB2_sweep.jsonl").read_text().startswith((stored / "WB2_sweep.jsonl").read_text())
    (kept,) = (here / "out/other_runs").glob("*/WB2_sweep.csv")
    assert kept.read_text() == (stored / "WB2_sweep.csv").read_text()
