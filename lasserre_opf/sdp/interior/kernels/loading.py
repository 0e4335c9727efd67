"""Whether the compiled kernels are worth loading, and how they come to be compiled without anyone waiting.

Loading them from Numba's cache takes half a second. Compiling them takes far longer, once for each installation, so a
process of its own does that while the solver goes on in NumPy.
"""

from __future__ import annotations

import atexit
import hashlib
import importlib
import os
import platform
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

WORTH_LOADING, WORTH_USING = 120_000, 5_000
"""Nonzeros of a program from which the kernels repay their loading; and from which they pay once they are loaded."""

_FOLDER = Path(__file__).parent
_WARM_UP = "lasserre_opf.sdp.interior.warm_up"


@dataclass
class _State:
    loaded: bool = False
    compiler: subprocess.Popen[bytes] | None = None


_state = _State()


def loaded() -> bool:
    return _state.loaded


def worthwhile(nonzeros: int) -> bool:
    """Whether to use the kernels on a program of this size. If so, they are loaded."""
    if nonzeros >= WORTH_LOADING and not _state.loaded and prepare():
        load()
    return _state.loaded and nonzeros >= WORTH_USING


def prepare() -> bool:
    """Returns whether the kernels are in the cache. If not, their compilation is started, once."""
    if _stamp().exists() or (_state.compiler is not None and _state.compiler.poll() == 0):
        return True
    if _state.compiler is None:
        code = f"import sys; sys.path.insert(0, sys.argv[1]); import {__name__} as own; own.load()"
        command = [sys.executable, "-P", "-c", code, str(_FOLDER.parents[3])]
        with suppress(OSError):  # the solver then stays in NumPy
            quiet = subprocess.DEVNULL
            _state.compiler = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            atexit.register(_stop, _state.compiler)
    return False


def load() -> None:
    """Load the kernels, and compile those that are not in the cache."""
    if _state.loaded:
        return
    importlib.import_module(_WARM_UP).run_every_kernel()
    _state.loaded = True
    with suppress(OSError):
        _stamp().touch()


def _stop(compiler: subprocess.Popen[bytes]) -> None:
    """What it has compiled so far stays in the cache."""
    compiler.kill()
    compiler.wait()


@cache
def cache_folder() -> Path:
    """Numba would not notice a change in a file that a kernel calls into, so each version has a folder of its own."""
    sources = [(str(path), path.stat().st_mtime_ns) for path in sorted(_FOLDER.glob("*.py"))]
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "lasserre-opf", _digest((sources, metadata.version("numba"), sys.version)))


def _stamp() -> Path:
    """The file that says that every kernel is in the cache for this machine. A cluster's nodes may share a folder."""
    return cache_folder() / f"{_digest(platform.node())}.compiled"


def _digest(facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
