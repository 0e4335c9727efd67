import itertools
import math

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.formulations.bus_cover import BRANCHES_ALONE, BoundedCells, CellSize, chordal_cost

SEEDS = st.integers(0, 10**6)
SIDE = 7


def lattice(seed):
    random, graph = np.random.default_rng(seed), nx.convert_node_labels_to_integers(nx.grid_2d_graph(SIDE, SIDE))
    return {edge: 10 ** random.uniform(-2, 4) for edge in graph.edges}


def holds(cover, buses):
    return any(set(buses) <= cell for cell in cover.cells)


@given(SEEDS, st.sampled_from([BRANCHES_ALONE, CellSize(2, 1), CellSize(4, 3), CellSize(6, 2)]))
def test_every_branch_and_every_star_lies_in_a_cell(seed, size):
    strengths = lattice(seed)
    stars = [frozenset({bus - SIDE, bus - 1, bus, bus + 1, bus + SIDE}) for bus in (8 + seed % 5, 30)]
    cover = BoundedCells(strengths, [size] * SIDE**2).cover(stars)
    assert all(holds(cover, buses) for buses in (*strengths, *stars))


@given(SEEDS)
def test_a_cover_holds_every_cell_of_the_one_before(seed):
    random, strengths, cover, stars = np.random.default_rng(seed), lattice(seed), None, []
    for _ in range(3):
        sizes = [CellSize(int(kept) + 1, int(kept)) for kept in random.integers(1, 5, SIDE**2)]
        grown = BoundedCells(strengths, sizes, cover).cover(stars)
        assert cover is None or all(holds(grown, cell) for cell in cover.cells)
        cover, stars = grown, [*stars, frozenset(random.choice(SIDE**2, 3).tolist())]


@given(SEEDS)
def test_cuts_leave_no_loop_open(seed):
    """The cells' triangles span every cycle, so cells of rank one make voltages whose angles add up."""
    cover = BoundedCells(lattice(seed), [CellSize(3, 2)] * SIDE**2).cover()
    cells = [sorted(group | {bus}) for bus, groups in enumerate(cover.groups) for group in groups]
    edges = sorted({pair for cell in cells for pair in itertools.combinations(cell, 2)})
    triangles = {triangle for cell in cells for triangle in itertools.combinations(cell, 3)}
    boundaries = [[(edge == (a, b)) + (edge == (b, c)) - (edge == (a, c)) for edge in edges] for a, b, c in triangles]
    assert cover.cuts
    assert np.linalg.matrix_rank(np.array(boundaries)) == len(edges) - SIDE**2 + 1


def test_with_no_cut_the_cells_are_those_of_a_chordal_graph():
    cover = BoundedCells(lattice(0), [CellSize(SIDE**2, 1)] * SIDE**2).cover()
    assert not cover.cuts
    assert nx.is_chordal(nx.Graph(pair for cell in cover.cells for pair in itertools.combinations(cell, 2)))


def test_the_chordal_cost_of_a_ring():
    """Each bus but the last two has two neighbours when it is eliminated."""
    ring = dict.fromkeys(nx.cycle_graph(10).edges, 1.0)
    assert chordal_cost(ring, 10, 1e3) == 8 * 2**5 + 1
    assert chordal_cost(ring, 10, 100) == math.inf
