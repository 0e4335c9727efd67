"""The tables of an operating point, as text cells that both the terminal and the page show."""

from __future__ import annotations

from dataclasses import dataclass

from lasserre_opf.diagnosis.operating_point import OperatingPoint
from lasserre_opf.diagnosis.prices import ShadowPrice
from lasserre_opf.grid.columns import BusColumn, DcColumn, GenColumn
from lasserre_opf.model.model import Model
from lasserre_opf.model.subjects import ElementType


@dataclass(frozen=True)
class Table:
    """The columns numbered in `left` hold words. A limit binds in the rows numbered in `marked`."""

    title: str
    header: list[str]
    rows: list[list[str]]
    left: tuple[int, ...] = ()
    marked: frozenset[int] = frozenset()


def fixed(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:z.{places}f}"


def price_unit(model: Model, per: str) -> str:
    """Such as $/MWh for a cost, or "MW per MVAr" for losses."""
    if model.unit == "$/h" and per in ("MW", "MVAr", "MVA"):
        return f"$/{per}h"
    return f"{model.unit} per {per}".strip()


def point_tables(model: Model, point: OperatingPoint) -> list[Table]:
    """Every table that has a row."""
    makers = (limit_table, fixed_table, generator_table, bus_table, branch_table, dc_line_table)
    return [table for make in makers if (table := make(model, point)).rows]


def generator_table(model: Model, point: OperatingPoint) -> Table:
    powers = zip(model.case.gen[:, GenColumn.GEN_BUS], point.pg_mw, point.qg_mvar, strict=True)
    rows = [[str(k), f"{bus:.0f}", fixed(p, 2), fixed(q, 2)] for k, (bus, p, q) in enumerate(powers, 1)]
    return Table(
        "Generators",
        ["generator", "bus", "PG (MW)", "QG (MVAr)"],
        rows,
        (),
        _bound(model, point, ElementType.GENERATOR),
    )


def bus_table(model: Model, point: OperatingPoint, *, brief: bool = False) -> Table:
    """A `brief` table leaves out the demand and the price of reactive power."""
    bus = model.case.bus
    columns = {
        "bus": [f"{number:.0f}" for number in bus[:, BusColumn.BUS_I]],
        "|V| (p.u.)": [fixed(vm, 4) for vm in point.vm],
        "angle (deg)": [fixed(va, 2) for va in point.va_deg],
    }
    if not brief:
        columns["PD (MW)"] = [fixed(power, 2) for power in bus[:, BusColumn.PD]]
        columns["QD (MVAr)"] = [fixed(power, 2) for power in bus[:, BusColumn.QD]]
    for letter, per, prices in (("P", "MW", point.lam_p), ("Q", "MVAr", None if brief else point.lam_q)):
        if prices is not None:
            columns[f"price of {letter} ({price_unit(model, per)})"] = [fixed(price, 3) for price in prices]
    if model.case.bus_names:
        columns["name"] = [" ".join(name.split()) for name in model.case.bus_names]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    left = (len(columns) - 1,) if model.case.bus_names else ()
    return Table("Buses", list(columns), rows, left, _bound(model, point, ElementType.BUS))


def branch_table(model: Model, point: OperatingPoint) -> Table:
    rows = []
    for number, flow in enumerate(point.branches, 1):
        powers = (flow.pf_mw, flow.qf_mvar, flow.pt_mw, flow.qt_mvar)
        loading = "out of service" if not flow.in_service else "-" if flow.loading is None else f"{flow.loading:.1%}"
        ends = (str(flow.from_bus), str(flow.to_bus))
        rows.append([str(number), *ends, *(fixed(power, 2) for power in powers), fixed(flow.loss_mw, 3), loading])
    header = ["branch", "from", "to", "PF (MW)", "QF (MVAr)", "PT (MW)", "QT (MVAr)", "loss (MW)", "loading"]
    return Table("Branches", header, rows, (), _bound(model, point, ElementType.BRANCH))


def dc_line_table(model: Model, point: OperatingPoint) -> Table:
    rows = []
    for line in model.network.dclines:
        ends = model.case.tables["dcline"][line.row, [DcColumn.F_BUS, DcColumn.T_BUS]]
        pf, qf, qt = point.dc_flows[line.row]
        pt = pf - (line.loss0 * model.network.base_mva + line.loss1 * pf)
        rows.append([str(line.row + 1), *(f"{bus:.0f}" for bus in ends), *(fixed(x, 2) for x in (pf, pt, qf, qt))])
    header = ["DC line", "from", "to", "drawn (MW)", "delivered (MW)", "QF (MVAr)", "QT (MVAr)"]
    bound = _bound(model, point, ElementType.DC_LINE)
    marked = frozenset(k for k, line in enumerate(model.network.dclines) if line.row in bound)
    return Table("DC lines", header, rows, (), marked)


def limit_table(model: Model, point: OperatingPoint) -> Table:
    """With the saving from relaxing each limit, if the point is a proved optimum."""
    if point.shadow_prices is None:
        return Table("Binding limits", ["limit"], [[name] for name in point.binding], (0,))
    prices = {found.limit: _price_cells(model, found) for found in point.shadow_prices}
    rows = [[name, *prices.get(name, ["-", ""])] for name in point.binding]
    return Table("Binding limits", ["limit", "shadow price", "unit"], rows, (0, 2))


def fixed_table(model: Model, point: OperatingPoint) -> Table:
    """The quantities whose two limits are equal, with the saving from raising each."""
    binding = set(point.binding)
    prices = [found for found in point.shadow_prices or () if found.limit not in binding]
    rows = [[found.limit, *_price_cells(model, found)] for found in prices]
    return Table("Fixed quantities", ["quantity", "shadow price", "unit"], rows, (0, 2))


def _price_cells(model: Model, found: ShadowPrice) -> list[str]:
    return [fixed(found.price, 3), price_unit(model, found.per)]


def totals(model: Model, point: OperatingPoint) -> list[tuple[str, str]]:
    """The figures that sum a point up, each with its name."""
    network = model.network
    demand = sum(bus.demand.real for bus in network.buses) * network.base_mva
    facts = [
        ("generation", f"{fixed(sum(point.pg_mw), 2)} MW"),
        ("demand", f"{fixed(demand, 2)} MW"),
        ("losses", f"{fixed(point.losses_mw, 2)} MW"),
    ]
    if shunts := sum(bus.shunt.real * point.vm[bus.row] ** 2 for bus in network.buses):
        facts.append(("shunts", f"{fixed(shunts * network.base_mva, 2)} MW"))
    if prices := [price for price in point.lam_p or () if price is not None]:
        span = " to ".join(dict.fromkeys((fixed(min(prices), 2), fixed(max(prices), 2))))
        facts.append(("nodal prices", f"{span} {price_unit(model, 'MW')}"))
    return facts


def _bound(model: Model, point: OperatingPoint, of_type: ElementType) -> frozenset[int]:
    """The rows of the case's table at which a limit binds."""
    elements = (model.limits[name].subject.element for name in point.binding)
    return frozenset(element.row for element in elements if element is not None and element.type is of_type)
