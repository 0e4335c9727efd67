"""Links and distances against graph searches."""

import itertools
from math import comb
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.moments.basis import basis_of
from lasserre_opf.moments.distances import Distances
from lasserre_opf.moments.plan import make_plan
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials import ragged
from lasserre_opf.polynomials.problem import Problem, Variable
from lasserre_opf.polynomials.ragged import Ragged

groups = st.lists(st.tuples(st.frozensets(st.integers(0, 7), min_size=1, max_size=5), st.integers(1, 2)), min_size=1)


def connected(plan, variables, order):
    graph = nx.Graph()
    graph.add_nodes_from(k for k, c in enumerate(plan.cells) if c.order >= order and variables <= set(c.variables))
    graph.add_edges_from((k.first, k.second) for k in plan.links if k.order == order and variables <= set(k.variables))
    return nx.is_connected(graph)


@given(groups)
def test_every_two_cells_are_linked_on_all_that_they_share(groups):
    plan = make_plan(Problem(tuple(Variable(f"x{k}", 1.0) for k in range(8)), (), ()), groups, Symmetry.NONE)
    for members, order in groups:
        assert any(members <= set(cell.variables) and order <= cell.order for cell in plan.cells)
    for first, second in itertools.combinations(plan.cells, 2):
        if shared := set(first.variables) & set(second.variables):
            assert all(connected(plan, shared, order + 1) for order in range(min(first.order, second.order)))
    for link in plan.links:
        assert all(set(link.variables) <= set(plan.cells[end].variables) for end in (link.first, link.second))


@pytest.mark.parametrize(("size", "order"), [(1, 3), (3, 2), (4, 1)])
def test_bases_have_the_sizes_that_binomials_give(size, order):
    real, complex_ = basis_of(((1, 0),) * size, 1), basis_of(((1, 1, 1),) * size, 0)
    assert len(real.monomials(order, 0)) == real.count(order)[0] == comb(size + order, order)
    balanced = sum(comb(size + degree - 1, degree) ** 2 for degree in range(order + 1))
    assert len(complex_.monomials(2 * order, 0)) == complex_.count(2 * order)[0] == balanced


@given(st.integers(0, 10**6))
def test_distances_on_the_cliques_of_a_chordal_graph_are_the_shortest(seed):
    graph, random = nx.gnm_random_graph(9, 13, seed), np.random.default_rng(seed)
    edges = {(min(edge), max(edge)): random.uniform(0.1, 1) for edge in graph.edges}
    nx.set_edge_attributes(graph, edges, "weight")
    cliques = [sorted(clique) for clique in nx.chordal_graph_cliques(nx.complete_to_chordal_graph(graph)[0])]
    shortest, distances = nx.floyd_warshall(graph), Distances.within(Ragged.of(cliques), edges)
    for first, second in {pair for clique in cliques for pair in itertools.combinations(clique, 2)}:
        assert distances.between(np.array([second]), np.array([first]))[0] == pytest.approx(shortest[first][second])
    assert distances.between(np.array([0]), np.array([20]))[0] == np.inf


@given(st.lists(st.frozensets(st.integers(0, 5))), st.lists(st.frozensets(st.integers(0, 6))), st.booleans())
def test_supersets_are_those_that_python_finds(sets, family, sparse):
    with mock.patch.multiple(ragged, SMALL_COMPARISON=0 if sparse else 10**9, SETS_AT_ONCE=3):
        found = ragged.supersets(Ragged.of(sets), Ragged.of(family)).tuples()
    assert found == [tuple(k for k, other in enumerate(family) if own and own <= other) for own in sets]
