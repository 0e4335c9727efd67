"""The network of a result as marks to draw: binding limits and inexact buses stand out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lasserre_opf.diagnosis.operating_point import BranchFlow, OperatingPoint
from lasserre_opf.model.model import Model
from lasserre_opf.model.subjects import Element, ElementType, branch_element, bus_element, dc_line_element
from lasserre_opf.report.svg_layout import layout

WIDTH, PADDING = 1000, 30
#: Up to this many buses: their radius, and the most height for the drawing.
SIZES = ((15, 17.0, 300), (40, 13.0, 480), (130, 10.0, 720), (400, 4.5, 1000), (2000, 2.6, 900), (np.inf, 1.7, 900))
MOST_NUMBERED = 400
"""A larger network has numbers only at its `WORST_NUMBERED` most inexact buses."""
WORST_NUMBERED = 15
DIGIT_WIDTH, DIGIT_HEIGHT = 6.0, 8.0
"""The room that a digit of a number beside its bus needs."""

_Marks = defaultdict[Element, list[str]]


@dataclass(frozen=True)
class Node:
    x: float
    y: float
    label: str | None
    generates: bool
    binding: bool
    inexact: bool
    tip: str


@dataclass(frozen=True)
class Edge:
    ends: tuple[Node, Node]
    direct_current: bool
    binding: bool
    tip: str


@dataclass(frozen=True)
class Drawing:
    """What is marked comes last, and so lies on top. `inside` says that the numbers fit within the buses.

    The marks are those of a `conflict`, or else of the limits that bind.
    """

    width: int
    height: int
    radius: float
    inside: bool
    nodes: list[Node]
    edges: list[Edge]
    conflict: bool


def draw_network(
    model: Model, point: OperatingPoint | None, conflict: Sequence[str], mismatches: Mapping[int, float]
) -> Drawing:
    """With no `point`, the `conflict` is marked. `mismatches` are the inexact buses' in MVA, by number, worst first."""
    network = model.network
    radius, height = next((radius, height) for most, radius, height in SIZES if len(network.buses) <= most)
    lines = [(branch_element(network, k), line.source, line.target) for k, line in enumerate(network.branches)]
    lines += [(dc_line_element(network, k), line.source, line.target) for k, line in enumerate(network.dclines)]
    points = layout(len(network.buses), [line[1:] for line in lines], WIDTH - 2 * PADDING, height)
    points += [(WIDTH - points[:, 0].max()) / 2, PADDING]
    limits = _marks(model, point.binding, "binding") if point else _marks(model, conflict, "in the conflict")
    nodes, edges = _nodes(model, point, mismatches, points.round(1).tolist(), limits), []
    for element, source, target in lines:
        tip, direct_current = [str(element)], element.type is ElementType.DC_LINE
        if point and not direct_current:
            tip.append(_flow_tip(point.branches[element.row]))
        binding = limits[element]
        edges.append(Edge((nodes[source], nodes[target]), direct_current, bool(binding), "\n".join(tip + binding)))
    inside = radius >= 10 and max(len(node.label or "") for node in nodes) <= 3
    nodes.sort(key=lambda node: (node.inexact, node.binding))
    return Drawing(
        WIDTH,
        int(points[:, 1].max()) + PADDING,
        radius,
        inside=inside,
        nodes=nodes if inside else _legible(nodes),
        edges=sorted(edges, key=lambda edge: edge.binding),
        conflict=bool(conflict),
    )


def _legible(nodes: list[Node]) -> list[Node]:
    """Without the numbers that would overlap another. Later nodes, which are the marked ones, keep theirs."""
    shown: list[tuple[Node, float]] = []
    result = []
    for node in reversed(nodes):
        half = len(node.label or "") * DIGIT_WIDTH / 2
        covered = any(abs(node.x - n.x) < half + other and abs(node.y - n.y) < DIGIT_HEIGHT for n, other in shown)
        if node.label and not covered:
            shown.append((node, half))
        result.append(replace(node, label=None) if covered else node)
    return result[::-1]


def _flow_tip(flow: BranchFlow) -> str:
    loading = "" if flow.loading is None else f", {flow.loading:.0%} of its rating"
    return f"{flow.pf_mw:z.2f} MW and {flow.qf_mvar:z.2f} MVAr enter at bus {flow.from_bus}{loading}"


def _marks(model: Model, names: Sequence[str], word: str) -> _Marks:
    """These limits by element, where a generator's count for its bus."""
    network = model.network
    marks: _Marks = defaultdict(list)
    for name in names:
        element = model.limits[name].subject.element
        if element is not None and element.type is ElementType.GENERATOR:
            element = bus_element(network, network.generators[element.place].bus)
        if element is not None:
            marks[element].append(f"{word}: {name}")
    return marks


def _nodes(
    model: Model,
    point: OperatingPoint | None,
    mismatches: Mapping[int, float],
    places: list[list[float]],
    limits: _Marks,
) -> list[Node]:
    network, worst = model.network, list(mismatches)[:WORST_NUMBERED]
    sources, nodes = {generator.bus for generator in network.generators}, []
    for index, (bus, (x, y)) in enumerate(zip(network.buses, places, strict=True)):
        tip = [f"bus {bus.number}", *model.case.bus_names[bus.row : bus.row + 1]]
        if point:
            tip.append(f"{point.vm[bus.row]:.4f} p.u., {point.va_deg[bus.row]:.2f} deg")
        if bus.number in mismatches:
            tip.append(f"mismatch in the relaxation: {mismatches[bus.number]:.3g} MVA")
        numbered = len(places) <= MOST_NUMBERED or bus.number in worst
        binding = limits[bus_element(network, index)]
        marks = (index in sources, bool(binding), bus.number in mismatches)
        nodes.append(Node(x, y, str(bus.number) if numbered else None, *marks, "\n".join(tip + binding)))
    return nodes
