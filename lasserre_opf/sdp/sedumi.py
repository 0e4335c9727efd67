"""SeDuMi's form: maximise b·y subject to c - At·y in the cone K, whose dual is min c·z with A·z = b, z in K.

With c = -F_0, A_i = -F_i and b = -cost, y is SDPA's x, z is its Y, and both optima are minus SDPA's.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lasserre_opf._files import atomic_path
from lasserre_opf.errors import InputError
from lasserre_opf.sdp._mat_matrices import read_matrices
from lasserre_opf.sdp._text import FilePath
from lasserre_opf.sdp.problem import Floats, Ints, Layout, Sdp, Solution

_MAT_HEADER = b"MATLAB 5.0 MAT-file, written by lasserre-opf".ljust(116)  # in place of SciPy's, which has the date
_ANSWER_ADVICE = "save SeDuMi's x and y, or SDPT3's X and y, as in save('-v7', 'answer.mat', 'x', 'y')"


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


def is_sedumi(path: FilePath) -> bool:
    return os.fspath(path).lower().endswith(".mat")


def without_pairs(sdp: Sdp, count: int) -> tuple[Sdp, sp.csr_array]:
    """An SDP whose last `count` pairs of inequalities are equations, as its cones and those equations."""
    rows, (*sizes, last) = sp.csr_array(sdp.matrices), sdp.layout.sizes
    keep, layout = rows.shape[0] - 2 * count, Layout((*sizes, *filter(None, [last + 2 * count])))
    return Sdp(layout, sdp.cost, sp.csc_array(rows[:keep])), rows[keep::2]


def with_pairs(cones: Sdp, equations: sp.csr_array) -> Sdp:
    """The inverse of `without_pairs`."""
    sizes, pairs = cones.layout.sizes, sp.kron(equations, sp.csr_array([[1.0], [-1.0]]), format="csr")
    if count := pairs.shape[0]:
        sizes = (*sizes[:-1], sizes[-1] - count) if sizes and sizes[-1] < 0 else (*sizes, -count)
    return Sdp(Layout(sizes), cones.cost, sp.vstack([cones.matrices, pairs], format="csc"))


def write_sedumi(
    sdp: Sdp, path: FilePath, equalities: sp.sparray | None = None, extra: Mapping[str, Any] | None = None
) -> None:
    """Write At, b, c and K to a MATLAB file, atomically, with the variables in `extra` beside them.

    Each row of `equalities @ [-1, x] = 0` becomes a free variable, counted in K.f. K forgets the order of the
    diagonal blocks among the others, so `block_sizes` keeps it for `read_sedumi`.
    """
    from scipy.io import savemat

    cone = Cone.of(sdp.layout)
    free = sp.csc_array((0, len(sdp.cost) + 1) if equalities is None else equalities, dtype=np.float64)
    stacked = -sp.vstack([free, cone.spread(sdp.matrices)], format="csc")
    # MATLAB solvers compute with the fields of K, which must therefore be doubles.
    fields = {"f": float(free.shape[0]), "l": float(cone.linear), "s": np.array([cone.sizes], dtype=np.float64)}
    variables = {"At": stacked[:, 1:], "b": -sdp.cost[:, None], "c": stacked[:, [0]], "K": fields}
    variables["block_sizes"] = np.array([sdp.layout.sizes], dtype=np.float64)
    for name in extra or {}:
        if name in variables or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name):
            raise InputError(f"{name!r} cannot name a further MATLAB variable", path)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        savemat(file, {**variables, **(extra or {})}, do_compression=True, long_field_names=True, oned_as="column")
        file.seek(0)
        file.write(_MAT_HEADER)


def read_sedumi(path: FilePath) -> tuple[Sdp, sp.csr_array]:
    """The problem and the equalities that `write_sedumi` was given. With no equalities the matrix has no rows."""
    found = read_matrices(path)
    if missing := [name for name in ("At", "b", "c", "K.f", "K.l", "K.s") if name not in found]:
        raise InputError(f"this is not a problem as export writes it for SeDuMi: it has no {', '.join(missing)}", path)
    if not all(np.isfinite(matrix.data).all() for matrix in found.values()):
        raise InputError("the problem has a number that is infinite or NaN", path)
    at, b, c = found["At"], found["b"], found["c"]
    free, layout = _stored_cone(found, at.shape[0], path)
    if b.shape != (at.shape[1], 1) or c.shape != (at.shape[0], 1):
        raise InputError(f"b and c must be columns of {at.shape[1]:,} and {at.shape[0]:,} numbers, to fit At", path)
    cone, stacked = Cone.of(layout), -sp.csr_array(sp.hstack([c, at]))
    upper, lower = stacked[free + cone.upper], stacked[free + cone.lower]
    if (upper != lower).nnz:
        raise InputError("a block of At or c is not symmetric", path)
    return Sdp(layout, 0.0 - b.toarray().ravel(), sp.csc_array(upper)), stacked[:free]


def _stored_cone(found: Mapping[str, sp.coo_array], rows: int, path: FilePath) -> tuple[int, Layout]:
    """The number of free variables and the blocks, which must fill the `rows` of At."""

    def whole_numbers(name: str) -> list[int]:
        matrix = found[name]
        if max(matrix.shape) > rows or min(matrix.shape) > 1 or (matrix.data % 1).any():
            raise InputError(f"{name} must be a list of whole numbers", path)
        return [int(value) for value in matrix.data.tolist() if value]

    free, linear, sizes = sum(whole_numbers("K.f")), sum(whole_numbers("K.l")), whole_numbers("K.s")
    if min(free, linear, *sizes) < 0 or free + linear + sum(size**2 for size in sizes) != rows:
        raise InputError(f"K.f, K.l and K.s do not describe the {rows:,} rows of At", path)
    blocks = whole_numbers("block_sizes") if "block_sizes" in found else [*sizes, *filter(None, [-linear])]
    if [size for size in blocks if size > 1] != sizes or sum(abs(size) for size in blocks if size <= 1) != linear:
        raise InputError("block_sizes and K describe different blocks; export the problem again", path)
    return free, Layout(tuple(blocks))


def read_sedumi_solution(path: FilePath, sdp: Sdp, equation_count: int) -> tuple[Solution, Floats]:
    """SeDuMi's or SDPT3's answer to a file of `write_sedumi`, and the multipliers of its equalities.

    The file holds `y` with SeDuMi's vector `x` (or `z`), or with SDPT3's cell array `X`. For the equalities E, the
    multipliers m meet F_i • Y + E[:, i]·m = cost_i, and the dual objective is F_0 • Y + E[:, 0]·m.
    """
    found, cone = read_matrices(path), Cone.of(sdp.layout)
    name = next((name for name in ("x", "X{1}", "z", "X") if name in found), None)
    if name is None or "y" not in found:
        what = "is the problem, with no answer" if "At" in found and name is None else "is not a whole answer"
        raise InputError(f"this {what}: {_ANSWER_ADVICE}", path)
    x = _vector(found["y"], "y", len(sdp.cost), path)
    if name == "X{1}":
        cells = [matrix for key, matrix in found.items() if key.startswith("X{")]
        full = _from_sdpt3(cells, cone, equation_count, path)
    else:
        full = _vector(found[name], name, equation_count + sdp.layout.full_length, path)
    if not (np.isfinite(x).all() and np.isfinite(full).all()):
        raise InputError("the answer holds NaN or infinity: the solver broke down; try another solver", path)
    return Solution(x, cone.pack(full[equation_count:])), full[:equation_count]


def _vector(matrix: sp.coo_array, name: str, length: int, path: FilePath) -> Floats:
    if 0 in matrix.shape:
        raise InputError(f"{name} is empty: the solver gave no solution", path)
    if matrix.shape not in ((length, 1), (1, length)):
        cause = f"{name} is {matrix.shape[0]:,} by {matrix.shape[1]:,} where this problem has {length:,} numbers"
        raise InputError(f"this is a solution to another problem: {cause}", path)
    return matrix.toarray().ravel()


def _from_sdpt3(cells: list[sp.coo_array], cone: Cone, free: int, path: FilePath) -> Floats:
    """SDPT3's cell array in SeDuMi's order.

    Its read_sedumi makes a cell of the free variables, one of the scalars, one of each block above some size (50 unless
    told otherwise), and a last one with all smaller blocks along its diagonal. The cells' shapes tell that size.
    """
    vectors = [(length, 1) for length in (free, cone.linear) if length]
    for threshold in {0, *cone.sizes}:
        small = [k for k, size in enumerate(cone.sizes) if size <= threshold]
        groups = [[k] for k, size in enumerate(cone.sizes) if size > threshold]
        if small:
            groups.append(small)
        orders = [sum(cone.sizes[k] for k in group) for group in groups]
        if [cell.shape for cell in cells] == vectors + [(order, order) for order in orders]:
            break
    else:
        cause = "the cells of X do not have the sizes that SDPT3's read_sedumi gives this problem's blocks"
        raise InputError(f"this is a solution to another problem: {cause}", path)
    blocks = {}
    for group, cell in zip(groups, map(sp.csr_array, cells[len(vectors) :]), strict=True):
        start = 0
        for k in group:
            span = slice(start, start := start + cone.sizes[k])
            blocks[k] = cell[span, span]
    parts = [*cells[: len(vectors)], *(blocks[k] for k in range(len(cone.sizes)))]
    return np.concatenate([part.toarray().ravel() for part in parts])
