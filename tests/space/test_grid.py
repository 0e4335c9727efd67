import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.space.grid import Axis, Ellipsoids, Grid
from lasserre_opf.space.outline import trace


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 6))
def test_chunks_list_exactly_the_points_outside_the_ellipsoids(seed, dimension, count):
    rng = np.random.default_rng(seed)
    ranges = [range(first, first + rng.integers(1, 8)) for first in rng.integers(0, 3, dimension)]
    grid = Grid(tuple(Axis(k % 2 == 1, 0.5, 0.1, span[0], span[-1]) for k, span in enumerate(ranges)))
    centres, weights = rng.uniform(0.3, 1.5, (2, count, dimension))
    levels = rng.uniform(0, 0.2, count)

    def kept(index):
        point = [(0.5 + 0.1 * i) ** (1 + k % 2) for k, i in enumerate(index)]
        return (((point - centres) ** 2 * weights).sum(axis=1) >= levels).all()

    listed = [tuple(row) for chunk in grid.chunks(Ellipsoids(centres, weights, levels), 7) for row in chunk]
    assert sorted(listed) == list(filter(kept, itertools.product(*ranges)))


def test_a_limit_on_the_lattice_is_included_despite_rounding():
    assert Axis(True, 0.95, 0.001).between(0.95, 1.05).size == 101


def test_a_grid_of_a_trillion_points_is_never_stored():
    grid = Grid((Axis(False, 0.0, 1.0, 0, 999),) * 4)
    tracemalloc.start()
    chunk = next(grid.chunks(Ellipsoids.none(4), 1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (grid.size, len(chunk)) == (10**12, 1000)
    assert peak < 10**6


@pytest.mark.parametrize(("size", "dimension"), [(2, 0), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3)])
def test_an_ellipsoid_is_traced_in_its_own_dimension(size, dimension):
    axes = np.random.default_rng(size).normal(size=(dimension, size))

    def furthest(directions):
        along = directions @ axes.T
        return 5 + along / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-12) @ axes

    outline = trace(furthest, size)
    assert len(outline.free) == dimension
    directions = np.random.default_rng(0).normal(size=(50, size))
    reach = ((outline.corners - 5) @ directions.T).max(axis=0)
    assert reach == pytest.approx(np.linalg.norm(directions @ axes.T, axis=1), abs=0.05 * np.linalg.norm(axes) + 1e-9)
    inside = np.linalg.solve(axes[:, outline.free].T, (outline.lattice(100) - 5).T)
    assert inside.shape[1] >= (70 if dimension else 0)
    assert (np.linalg.norm(inside, axis=0) < 1).all()
