"""PHCpack's `phc` program, the independent tracker."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from lasserre_opf.space.homotopy import ONE

COORDINATE = re.compile(r"^ x(\d+) : +(\S+) +(\S+)$", re.MULTILINE)


def _system_text(system, parameters):
    lines = [str(system.size)]
    for row, value in enumerate(np.asarray(parameters, complex)):
        terms = [
            f"{c:+.17g}" + "".join(f"*x{k}" for k in (a, b) if k != ONE)
            for i, a, b, c in system.terms
            if i == row and c
        ]
        lines.append("\n".join([*terms, f"{-value.real:+.17g}{-value.imag:+.17g}*i;"]))
    return "\n".join(lines) + "\n"


def _solutions(text, system, parameters):
    """The points of the last list in `text` that do solve the system."""
    entries = COORDINATE.findall(text.rpartition("THE SOLUTIONS")[2])
    points = np.zeros((len(entries) // system.size, system.size), complex)
    for place, (k, real, imaginary) in enumerate(entries):
        points[place // system.size, int(k)] = complex(float(real), float(imaginary))
    return points[abs(system(points) - parameters).max(axis=1) < 1e-7]


def solve(system, parameters):
    """The complex solutions that the black box finds from scratch, with a fixed seed."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "target").write_text(_system_text(system, parameters))
        _run(folder, ["-b", "-0", "target", "log"], "")
        return _solutions(Path(folder, "target").read_text(), system, parameters)


def track(system, source, starts, target):
    """Continue the solutions `starts` at the parameters `source` to `target`."""
    lines = [_system_text(system, source), "THE SOLUTIONS :", f"{len(starts)} {system.size}", "=" * 59]
    for number, point in enumerate(starts, 1):
        lines += [f"solution {number} :", "t : 0.0 0.0", "m : 1", "the solution for t :"]
        lines += [f" x{k} : {x.real:.16E} {x.imag:.16E}" for k, x in enumerate(point)]
        lines.append("== err : 0.0 = rco : 1.0 = res : 0.0 ==")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "target").write_text(_system_text(system, target))
        Path(folder, "start").write_text("\n".join(lines) + "\n")
        # The answers: no separate file of solutions, the start system, then the defaults of three menus.
        _run(folder, ["-p", "-0", "target", "log"], "n\nstart\n0\n0\n0\n")
        return _solutions(Path(folder, "log").read_text(), system, target)


def _run(folder, arguments, answers):
    subprocess.run(
        ["phc", *arguments], cwd=folder, input=answers, text=True, capture_output=True, check=True, timeout=900
    )
