"""Run each kernel once, which loads it from the cache or compiles it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.conic import ConicProgram, Stack
from lasserre_opf.sdp.interior.compiled import CompiledCells
from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.kernels.jacobi import decompose
from lasserre_opf.sdp.interior.linked import block_incidence
from lasserre_opf.sdp.interior.workers import Workers


def run_every_kernel() -> None:
    """On the program x ≥ 0, x = 1."""
    one, matrix = np.ones(1), sp.csr_array(np.ones((1, 1)))
    program = ConicProgram((Stack(1, False, 1, 0),), one, matrix, np.zeros(1), matrix, one)
    system = CompiledCells(program, *block_incidence(program), np.zeros(1, dtype=np.int64))
    system.factorise([Cones.centred(np.ones((1, 1)), np.ones((1, 1, 1)), 1.0)], Workers())
    system.solve(one, one)
    decompose(np.eye(2)[None])
