"""SeDuMi's form: maximise b·y subject to c - At·y in the cone K, whose dual is min c·z with A·z = b, z in K.

With c = -F_0, A_i = -F_i and b = -cost, y is SDPA's x, z is its Y, and both optima are minus SDPA's.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lasserre_opf._files import atomic_path
from lasserre_opf.errors import InputError
from lasserre_opf.sdp._text import FilePath
from lasserre_opf.sdp.problem import Floats, Ints, Layout, Sdp

_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by lasserre-opf".ljust(116)  # in place of SciPy's, which has the date


@dataclass(frozen=True, eq=False)
class Cone:
    """SeDuMi's order: `linear` scalars first, then both triangles of each block in `sizes`.

    Packed entry k sits at `upper[k]`, and its mirror image at `lower[k]`.
    """

    linear: int
    sizes: tuple[int, ...]
    upper: Ints
    lower: Ints

    @classmethod
    def of(cls, layout: Layout) -> Cone:
        sizes = layout.size_array
        counts = np.where(sizes < 0, -sizes, sizes * sizes)
        order = np.argsort(sizes > 1, kind="stable")
        starts = np.empty_like(counts)
        starts[order] = np.cumsum(counts[order]) - counts[order]
        shift = np.repeat(starts - (np.cumsum(counts) - counts), np.diff(layout.offsets))
        upper, lower = layout.full_positions()
        return cls(int(counts[sizes <= 1].sum()), tuple(sizes[sizes > 1].tolist()), upper + shift, lower + shift)

    def spread(self, matrices: sp.csc_array) -> sp.csc_array:
        """Packed columns as columns in this order."""
        packed = np.arange(len(self.upper))
        off = self.upper != self.lower
        rows, columns = np.concatenate([self.upper, self.lower[off]]), np.concatenate([packed, packed[off]])
        full = sp.csc_array((np.ones(len(rows)), (rows, columns)), (len(rows), len(packed))) @ matrices
        full.sum_duplicates()
        return full

    def pack(self, full: Floats) -> Floats:
        return full[self.upper] / 2 + full[self.lower] / 2


def write_sedumi(
    sdp: Sdp, path: FilePath, equalities: sp.sparray | None = None, extra: Mapping[str, Any] | None = None
) -> None:
    """Write At, b, c and K to a MATLAB file, atomically, with the variables in `extra` beside them.

    Each row of `equalities @ [-1, x] = 0` becomes a free variable, counted in K.f.
    """
    from scipy.io import savemat

    cone = Cone.of(sdp.layout)
    free = sp.csc_array((0, len(sdp.cost) + 1) if equalities is None else equalities, dtype=np.float64)
    stacked = -sp.vstack([free, cone.spread(sdp.matrices)], format="csc")
    # MATLAB solvers compute with the fields of K, which must therefore be doubles.
    fields = {"f": float(free.shape[0]), "l": float(cone.linear), "s": np.array([cone.sizes], dtype=np.float64)}
    variables = {"At": stacked[:, 1:], "b": -sdp.cost[:, None], "c": stacked[:, [0]], "K": fields}
    for name in extra or {}:
        if name in variables or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name):
            raise InputError(f"{name!r} cannot name a further MATLAB variable", path)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        savemat(file, {**variables, **(extra or {})}, do_compression=True, long_field_names=True, oned_as="column")
        file.seek(0)
        file.write(_MAT_HEADER)
