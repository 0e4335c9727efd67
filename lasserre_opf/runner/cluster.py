"""A Dask client: of worker processes on this machine, or of the user's scheduler."""

from __future__ import annotations

import atexit
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from lasserre_opf.errors import InputError
from lasserre_opf.runner import processes

try:
    import dask
    import distributed
    from dask.system import CPU_COUNT
except ImportError as error:
    raise InputError("running on several workers needs Dask: pip install '.[studies]'") from error

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10.0
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


@contextmanager
def remote_client(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        cause = f"cannot reach a Dask scheduler at {address} ({error}); start one with `dask scheduler`"
        raise InputError(cause) from error
    try:
        yield client
    finally:
        client.close()


@contextmanager
def local_client(workers: int | None) -> Iterator[Any]:
    """One task at a time per worker, with the cores shared out among the workers' numerical libraries."""
    count = workers or CPU_COUNT
    threads = dict.fromkeys(THREAD_VARIABLES, str(max(1, CPU_COUNT // count)))
    environment = {**dask.config.get("distributed.nanny.pre-spawn-environ"), **threads}
    settings = {
        "distributed.nanny.pre-spawn-environ": environment,
        "distributed.worker.daemon": False,  # a daemon may not start `multiprocessing` children
        "distributed.worker.profile.enabled": False,
        "distributed.scheduler.allowed-failures": 0,  # the pool finds out which task is to blame
        "distributed.scheduler.worker-ttl": None,  # a solver may hold the interpreter's lock for hours
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
    }
    with ExitStack() as stack:
        stack.callback(_restore, {name: os.environ.get(name) for name in (*environment, "PYTHONHASHSEED")})
        stack.enter_context(dask.config.set(settings))
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="lasserre-opf-", ignore_cleanup_errors=True))
        nannies: dict[Any, Any] = {}
        kill_children = stack.enter_context(processes.reaping(lambda: [nanny.pid for nanny in list(nannies.values())]))
        cluster = distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            processes=True,
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},  # Dask opens an HTTP port regardless
            memory_limit=0,  # Dask would pause or kill a worker for using more than its equal share
            local_directory=folder,
            preload=[processes.__name__],
            silence_logs=logging.CRITICAL,
        )
        nannies.update(cluster.workers)
        stack.callback(cluster.close)
        client = distributed.Client(cluster, set_as_default=False)
        stack.callback(kill_children)
        stack.callback(client.close)
        # At exit, `multiprocessing` would wait for ever for the workers of a run that was left unfinished.
        close = stack.close
        atexit.register(close)
        stack.callback(atexit.unregister, close)
        yield client


def _restore(variables: dict[str, str | None]) -> None:
    """Dask sets the workers' variables in this process too."""
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
