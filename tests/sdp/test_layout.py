import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.sdp.problem import Layout


@given(st.lists(st.integers(-4, 5).filter(bool), min_size=1, max_size=5))
def test_positions_agree_with_a_plain_enumeration(sizes):
    layout = Layout(tuple(sizes))
    full = [(k, i, j) for k, n in enumerate(sizes) for i in range(abs(n)) for j in range(abs(n)) if n > 0 or i == j]
    packed = [(k, i, j) for k, i, j in full if i <= j]
    every = np.arange(layout.length)
    assert list(zip(*layout.locate(every), strict=True)) == packed
    assert (layout.position(*np.array(packed).T) == every).all()
    assert layout.weights.tolist() == [1 if i == j else 2 for _, i, j in packed]
    upper, lower = layout.full_positions()
    assert layout.full_length == len(full)
    assert [full[k] for k in upper] == packed
    assert [full[k] for k in lower] == [(k, j, i) for k, i, j in packed]
