"""SciPy's graph routines, for sparse matrices with indices of any width.

Up to SciPy 1.17.0 some of these routines take only 32-bit indices, and a sparse array keeps the 64-bit indices that it
was made from. So the package calls `csgraph` only through this module.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph


def _with_narrow_indices(routine: Callable[..., Any]) -> Callable[..., Any]:
    def call(graph: Any, *arguments: Any, **options: Any) -> Any:
        rows = sp.csr_array(graph)
        narrow = sp.csr_array((rows.data, *sp.safely_cast_index_arrays(rows, np.int32)), shape=rows.shape)
        return routine(narrow, *arguments, **options)

    return call


breadth_first_order = _with_narrow_indices(csgraph.breadth_first_order)
connected_components = _with_narrow_indices(csgraph.connected_components)
maximum_flow = _with_narrow_indices(csgraph.maximum_flow)
minimum_spanning_tree = _with_narrow_indices(csgraph.minimum_spanning_tree)
shortest_path = _with_narrow_indices(csgraph.shortest_path)
