"""Speed and memory of reading and writing SDPA files, beside sdpa-python's importer and exporter.

    python benchmarks/sdpa_io.py [ENTRIES ...]

Every value is random, with 17 digits, and there is a 10 by 10 block for each hundred entries.
"""

from __future__ import annotations

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import sdpap

from lasserre_opf.sdp.problem import Layout, Sdp
from lasserre_opf.sdp.sdpa_format import checksum, read_sdpa, write_sdpa

PEER_ENTRIES = 100_000  # the peer is timed on files up to this size


def problem(entries: int) -> Sdp:
    """Ten variables to a block, with ten entries each."""
    blocks = max(1, entries // 100)
    layout, variables, random = Layout((10,) * blocks), 10 * blocks, np.random.default_rng(0)
    within = 5 * np.arange(10) + random.integers(0, 5, (variables, 10))
    rows = (np.repeat(layout.offsets[:-1], 10)[:, None] + within).ravel()
    starts = np.concatenate([[0, 1], 10 * np.arange(1, variables + 1)])
    matrices = sp.csc_array((random.normal(size=len(rows)), rows, starts), (layout.length, variables + 1))
    return Sdp(layout, random.normal(size=variables), matrices)


def measure(label: str, entries: int, work: Callable[[], Any], trace: bool = True) -> Any:
    start, cpu_start = time.perf_counter(), time.process_time()
    result = work()
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu_start
    memory = ""
    if trace:  # in a second run, because tracing slows it
        tracemalloc.start()
        work()
        memory = f"{tracemalloc.get_traced_memory()[1] / entries:12.0f}"
        tracemalloc.stop()
    print(f"{label:18}{entries:12,}{seconds:9.2f}{cpu:7.2f}{entries / seconds:12,.0f}{memory}", flush=True)
    return result


def export_quietly(path: Path, peer: tuple[Any, ...]) -> None:
    with redirect_stdout(None):
        sdpap.exportsdpa(str(path), *peer)


def compare(sdp: Sdp, path: Path) -> None:
    entries = sdp.matrices.nnz
    measure("write", entries, lambda: write_sdpa(sdp, path))
    if checksum(measure("read", entries, lambda: read_sdpa(path)).sdp) != checksum(sdp):
        raise SystemExit("the problem changed in the round trip")
    if entries <= PEER_ENTRIES:
        peer = measure("sdpa-python read", entries, lambda: sdpap.importsdpa(str(path)), trace=False)
        measure("sdpa-python write", entries, lambda: export_quietly(path, peer), trace=False)


def main() -> None:
    print(f"{'':18}{'entries':>12}{'seconds':>9}{'CPU':>7}{'entries/s':>12}{'bytes/entry':>12}")
    with tempfile.TemporaryDirectory() as folder:
        for entries in [int(float(word)) for word in sys.argv[1:]] or [100_000, 1_000_000, 10_000_000]:
            compare(problem(entries), Path(folder) / "problem.dat-s")


if __name__ == "__main__":
    main()
