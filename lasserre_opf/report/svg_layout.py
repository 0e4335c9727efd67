"""Places for a network's buses, since case files have no coordinates. The same network always gets the same."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx
import numpy as np

from lasserre_opf._graphs import shortest_path
from lasserre_opf.sdp.problem import Floats

PIVOTS = 50
MOST_REFINED = 400
"""Buses up to which Kamada and Kawai's method, whose every step is quadratic, refines the layout."""
MOST_STRETCH = 1.6


def layout(count: int, edges: Sequence[tuple[int, int]], width: float, height: float) -> Floats:
    """Points in a box at the origin, which they fill along at least one side."""
    graph = nx.empty_graph(count)
    graph.add_edges_from((a, b) for a, b in edges if a != b)
    # Islands are tied to the largest by edges that are not drawn, so that every distance is finite.
    mainland, *islands = sorted(nx.connected_components(graph), key=len, reverse=True)
    shore = sorted(mainland, key=lambda bus: (graph.degree[bus], bus))
    graph.add_edges_from((shore[k % len(shore)], min(island)) for k, island in enumerate(islands))
    if count < 3:
        return np.column_stack([np.arange(count) * width / 2, np.zeros(count)])
    # Buses with equal distances to all pivots would coincide.
    points = _pivot_scaling(graph)
    points += np.random.default_rng(0).normal(scale=0.004 * np.ptp(points), size=points.shape)
    if count <= MOST_REFINED:
        points *= nx.diameter(graph, usebounds=True) / np.ptp(points)
        places = nx.kamada_kawai_layout(graph, pos=dict(enumerate(points)))
        points = np.array([places[bus] for bus in range(count)])
    points -= points.mean(axis=0)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T  # the long side lies flat
    points -= points.min(axis=0)
    scales = np.array([width, height]) / np.maximum(points.max(axis=0), 1e-9 * points.max())
    return points * np.minimum(scales, MOST_STRETCH * scales.min())


def _pivot_scaling(graph: nx.Graph) -> Floats:
    """Brandes and Pich's classical scaling from the distances to a few buses that lie far apart."""
    adjacency = nx.to_scipy_sparse_array(graph, format="csr")
    nearest, columns = np.full(len(graph), np.inf), []
    for _ in range(min(PIVOTS, len(graph))):
        columns.append(shortest_path(adjacency, method="D", unweighted=True, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, columns[-1])
    squares = np.column_stack(columns) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    return vectors[:, :2] * np.sqrt(values[:2])
