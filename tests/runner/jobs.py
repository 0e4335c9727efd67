"""Task functions, in a module that workers can import."""

import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import threadpoolctl


def square(number):
    if number < 0:
        raise ValueError("negative")
    return number * number


def identity(value):
    return value


def read(name):
    return Path(name).read_text()


def slow_square(number):
    time.sleep(0.1)
    return {"square": number * number, "folder": os.getcwd(), "pid": os.getpid()}


def by_name(name):
    if name == "crash":
        os._exit(9)
    if name == "exit":
        sys.exit(3)
    if name == "child":
        child = multiprocessing.get_context("spawn").Process(target=os._exit, args=(7,))
        child.start()
        child.join()
        return child.exitcode
    if name == "threads":
        return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
    return name


def start_sleeper(note):
    """Start a subprocess that a terminal's Ctrl-C does not reach, and wait for it."""
    if note:
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(120)"], start_new_session=True)
        Path(note + ".part").write_text(f"{os.getpid()} {child.pid}")
        os.replace(note + ".part", note)
        child.wait()
