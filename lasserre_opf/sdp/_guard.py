"""A script that runs one solver and outlives its own parent just long enough to clean up.

    python _guard.py FOLDER COMMAND...

The solver runs in FOLDER and prints to FOLDER/log. When it ends, one line of JSON goes to standard output. The first
byte on standard input kills the solver and all it started; the second removes FOLDER. However the parent dies, its
end of the pipe closes, which counts as both. The script is small also because a process inherits the peak memory of
the one that starts it.
"""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

_PR_SET_PDEATHSIG = 1


def _kill(solver: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            solver.kill()
        else:
            os.killpg(solver.pid, signal.SIGKILL)


def _die_with_guard() -> None:
    """Should the guard be killed along with its parent, Linux still ends the solver."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _report(**facts: object) -> None:
    with suppress(OSError):
        os.write(1, json.dumps(facts).encode() + b"\n")


def _wait(solver: subprocess.Popen[bytes], start: float) -> None:
    if sys.platform == "win32":
        code, peak = solver.wait(), 0
    else:
        _, status, usage = os.wait4(solver.pid, 0)
        code, peak = os.waitstatus_to_exitcode(status), usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    _report(code=code, peak=peak, seconds=time.perf_counter() - start)


def _supervise(folder: str, command: list[str]) -> None:
    start = time.perf_counter()
    try:
        with open(os.path.join(folder, "log"), "ab") as log:
            solver = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=_die_with_guard if sys.platform == "linux" else None,
            )
    except OSError as error:
        _report(error=f"cannot start {command[0]}: {error.strerror}")
        os.read(0, 1)
        return
    waiter = threading.Thread(target=_wait, args=(solver, start))
    try:
        waiter.start()
        os.read(0, 1)
    finally:
        _kill(solver)
        waiter.join()


def main(folder: str, *command: str) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        _supervise(folder, list(command))
        os.read(0, 1)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
