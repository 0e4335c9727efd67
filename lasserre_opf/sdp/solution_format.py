"""Solution files of SDPA, CSDP and DSDP, and our own, told apart by content.

All four hold x and Y with the signs of `problem.py`; CSDP and DSDP only call them y and X.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.sdp import _text
from lasserre_opf.sdp._entries import Body, MisfitError, parse_entries
from lasserre_opf.sdp._text import FilePath
from lasserre_opf.sdp.problem import Floats, Sdp, Solution
from lasserre_opf.sdp.quality import INACCURATE_TOLERANCE, SOLVED_TOLERANCE, ray_errors
from lasserre_opf.sdp.sdpa_format import checksum

OWN_FORMAT = "lasserre-opf"
OWN_VERSION = 1
#: With fewer printed digits, rounding outweighs a solver's own error.
ENOUGH_DIGITS = 10
#: The relative mismatch beyond which a file is taken to solve another problem.
MISMATCH_TOLERANCE = 1e-3

_OWN_MARK = OWN_FORMAT.encode() + b" solution"
_SDPA_ADVICE = "set xPrint and YPrint to %+.16e in param.sdpa, and run sdpa with -p param.sdpa"
_GMP_ADVICE = "run SDPA-GMP with -p param.sdpa-gmp, from export --bundle, which has formats such as %+.40Fe"
_DSDP_DIGITS = 23  # DSDP prints %4.22e, CSDP %.18e
_SAMPLE_BYTES = 4096
_ENTRY_WORDS = 5  # matrix, block, row, column, value
_EXPONENT = re.compile(rb"[eEdD][-+]\d\d+$")
_NEEDLESS_EXPONENT = re.compile(rb"[eEdD](?:\+00|-0[1-4])")  # %g and the shortest forms print none of these
_MATLAB_MARKS = (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file", b"# Created by Octave", b"Octave-1-")
#: SDPA's words for a run whose last iterate is feasible on both sides.
_FEASIBLE_PHASES = ("pdOPT", "pdFEAS")
#: Absent entries of Y are zeros if the equations that they stand in are met within this factor of the others.
_LIKE_THE_REST = 10.0


@dataclass(frozen=True)
class SolutionFile:
    """A solution, the significant digits it was printed with, and how to get more if those are few.

    `claim`, `iterations` and `solver` are what the file says, for display only. `doubt` is a sign that the file may
    be cut short or belong elsewhere, which a genuine one can show too.
    """

    solution: Solution
    format: str
    digits: int
    advice: str | None = None
    claim: str | None = None
    iterations: int | None = None
    solver: str | None = None
    doubt: str | None = None

    @property
    def notes(self) -> list[str]:
        """What to tell whoever brought the file."""
        notes = [f"the solution has only {self.digits} digits: {self.advice}"] if self.advice else []
        return [*notes, self.doubt] if self.doubt else notes


def write_solution(
    sdp: Sdp,
    solution: Solution,
    path: FilePath,
    *,
    solver: str | None = None,
    claim: str | None = None,
    iterations: int | None = None,
) -> None:
    """Write our own format, atomically: `key value` lines, then x and the packed Y, one number a line."""
    facts = {"checksum": checksum(sdp), "solver": solver, "claim": claim, "iterations": iterations}

    def parts() -> Iterator[bytes]:
        yield b"%s %d\n" % (_OWN_MARK, OWN_VERSION)
        for key, value in facts.items():
            if value is not None:
                yield f"{key} {' '.join(str(value).split())}\n".encode(errors="replace")
        for name, values in ((b"x\n", solution.x), (b"Y\n", solution.dual)):
            yield name
            for start in range(0, len(values), _text.CHUNK_NUMBERS):
                yield _text.printed(values[start : start + _text.CHUNK_NUMBERS])
        yield b"end\n"

    _text.save(path, parts())


def read_solution(path: FilePath, sdp: Sdp, *, same_problem: bool = False) -> SolutionFile:
    """Read a solution to `sdp`. With `same_problem` the caller knows its origin, and only its shape is checked."""
    _refuse_matlab(path)
    source = _Source(_text.load(path), path, sdp, same_problem)
    data = source.data
    if data[:_SAMPLE_BYTES].lstrip().startswith(_OWN_MARK):
        return _read_own(source)
    if b"xVec" in data or b"phase.value" in data or re.search(rb"(?m)^\s*SDPA.* start at", data[:_SAMPLE_BYTES]):
        return _read_sdpa(source)
    if re.match(rb"\s*(CSDP \d|Iter: )", data) or b"DSDP Set Data" in data[:_SAMPLE_BYTES]:
        raise InputError(
            "this is the solver's log, not its solution: run 'csdp PROBLEM SOLUTION' or 'dsdp5 PROBLEM -save SOLUTION'",
            path,
        )
    if re.match(rb'\s*(["*]|\d+\s*(=.*)?\n\s*\d+\s*(=.*)?\n)', data[:_SAMPLE_BYTES]):
        raise InputError("this looks like an SDPA problem, not a solution", path)
    if _text.number(b"".join(data[:_SAMPLE_BYTES].translate(_text.PLAIN).split()[:1])) is None:
        raise InputError(f"not a solution file of SDPA, CSDP, DSDP or {OWN_FORMAT}", path, 1)
    return _read_csdp(source)


def _refuse_matlab(path: FilePath) -> None:
    try:
        if not os.path.isfile(path):  # a pipe can be read only once
            return
        with open(path, "rb") as file:
            start = file.read(_SAMPLE_BYTES)
    except OSError:  # reading the whole file will name the cause
        return
    if start.startswith(_MATLAB_MARKS):
        cause = (
            "this is a MATLAB file, and the problem is an SDPA file; an answer of SeDuMi or SDPT3 goes with the .mat "
            "export: run 'export CASE -o F.mat', solve that, and then 'check F.mat answer.mat'"
        )
        raise InputError(cause, path)


@dataclass(frozen=True)
class _Source:
    """A file being read, and the faults that all formats share."""

    data: bytes
    path: FilePath
    sdp: Sdp
    same_problem: bool

    def truncated(self, sign: str) -> InputError:
        line = _text.line_at(self.data, len(self.data) - 1)
        return InputError(f"the file is truncated: {sign}; copy it again, or let the solver finish", self.path, line)

    def foreign(self, sign: str, line: int | None = None) -> InputError:
        return InputError(f"this is a solution to another problem: {sign}", self.path, line)

    def refuse_nan(self, start: int, end: int) -> None:
        text = self.data[start:end]
        if any(letter in text for letter in b"nN#") and (found := re.search(rb"(?i)nan|inf|1\.#", text)):
            raise self.broken(_text.line_at(self.data, start + found.start()))

    def broken(self, line: int) -> InputError:
        cause = "the solution holds NaN or infinity: the solver broke down; try another solver or scaling"
        return InputError(cause, self.path, line)

    def vector(self, name: str, start: int, end: int, length: int) -> Floats:
        self.refuse_nan(start, end)
        text, line = self.data[start:end], _text.line_at(self.data, start)
        values = _text.numbers(text, self.path, line)
        if not np.isfinite(values).all():  # too large for a double
            counts = np.cumsum([len(row.split()) for row in text.translate(_text.PLAIN).split(b"\n")])
            raise self.broken(line + int(np.searchsorted(counts, np.isfinite(values).argmin(), side="right")))
        if len(values) != length:
            raise self.foreign(f"{name} has {len(values):,} numbers where this problem has {length:,}", line)
        return values

    def fact(self, key: bytes, end: int) -> str | None:
        """What follows `key` at the start of a line."""
        found = re.search(rb"(?m)^[ \t]*" + key + rb"[ \t=]+(\S.*)", self.data[:end])
        return "".join(filter(str.isprintable, _text.decoded(found[1]))).strip() if found else None

    def digits(self, start: int, end: int) -> int:
        """The most significant digits among the first numbers; a format such as %g prints round ones shorter."""
        mantissas = re.findall(rb"(?<![\w.])(\d*\.\d+)", self.data[start : min(end, start + _SAMPLE_BYTES)])
        return max((len(text.replace(b".", b"").lstrip(b"0") or text[1:]) for text in mantissas), default=17)


def _whole(text: str | None) -> int | None:
    return int(text) if text and re.fullmatch("[0-9]{1,9}", text) else None


def _read_own(source: _Source) -> SolutionFile:
    data, sdp = source.data, source.sdp
    if not data.rstrip().endswith(b"\nend"):
        raise source.truncated("its last line is not 'end'")
    if (version := source.fact(_OWN_MARK, _SAMPLE_BYTES)) != str(OWN_VERSION):
        cause = f"solution format {version!r} is not the {OWN_VERSION} that this release reads; upgrade {OWN_FORMAT}"
        raise InputError(cause, source.path, 1)
    x_mark, y_mark = (re.search(rb"\n[ \t]*%s[ \t]*\n" % name, data) for name in (b"x", b"Y"))
    if not (x_mark and y_mark and (stated := source.fact(b"checksum", x_mark.start()))):
        raise InputError("the file is damaged: it lacks one of the lines 'checksum', 'x' and 'Y'", source.path)
    if stated != (actual := checksum(sdp)):
        raise source.foreign(f"its checksum starts {stated[:12]}, and this problem's {actual[:12]}")
    x = source.vector("x", x_mark.end(), y_mark.start(), len(sdp.cost))
    dual = source.vector("Y", y_mark.end(), data.rindex(b"end"), sdp.layout.length)
    claim, iterations, solver = (source.fact(key, x_mark.start()) for key in (b"claim", b"iterations", b"solver"))
    return SolutionFile(Solution(x, dual), OWN_FORMAT, 17, None, claim, _whole(iterations), solver)


def _check_print_formats(source: _Source, head: int) -> str:
    """Refuse a run with another version's parameter file, and return the advice on printing for this version.

    The output repeats the parameters. SDPA-GMP has one more, `precision`, and prints its numbers only with GMP's %F.
    """
    gmp = source.fact(b"precision", head) is not None
    for key in ("xPrint", "YPrint"):
        form = source.fact(key.encode(), head)
        if form is None or form == "NOPRINT":
            continue
        if gmp and "F" not in form:
            cause = f"SDPA-GMP ran with plain SDPA's parameters ({key} is {form[:30]}), so it printed no real numbers"
            raise InputError(f"{cause}: {_GMP_ADVICE}", source.path)
        if not gmp and "%" not in form:
            cause = f"{key} is {form[:30]}, which prints no number, as when plain SDPA is given SDPA-GMP's parameters"
            raise InputError(f"{cause}: {_SDPA_ADVICE}", source.path)
    return _GMP_ADVICE if gmp else _SDPA_ADVICE


def _sdpa_section(source: _Source, name: str, after: int, advice: str) -> tuple[int, int]:
    """Where the braces after `name =` start and end."""
    data = source.data
    found = re.compile(name.encode() + rb"\s*=\s*").search(data, after)
    if found is None and after == 0 and b"ALL TIME" in data:
        raise InputError("this is SDPA's log, with no solution: give the output file named after -o", source.path)
    if found is None:
        raise source.truncated(f"it has no {name}")
    start = found.end()
    if data.startswith(b"NOPRINT", start) or re.match(rb"[xy]Mat|main loop", data[start : start + 9]):
        cause = f"{name} was not printed (NOPRINT): {advice}"
        raise InputError(cause, source.path, _text.line_at(data, start))
    following = (data.find(word, start) for word in (b"xMat", b"yMat", b"main loop"))
    end = data.rfind(b"}", start, next((offset for offset in following if offset >= 0), len(data))) + 1
    if end == 0 or data.count(b"{", start, end) != data.count(b"}", start, end):
        raise source.truncated(f"{name} is not closed")
    return start, end


def _read_sdpa(source: _Source) -> SolutionFile:
    sdp = source.sdp
    # The problem's comments are echoed at the top, and may hold any word.
    found = re.search(rb"(?m)^[ \t]*xVec\s*=", source.data)
    head = found.start() if found else 0
    remedy = _check_print_formats(source, head)
    x_span = _sdpa_section(source, "xVec", head, remedy)
    y_span = _sdpa_section(source, "yMat", x_span[1], remedy)
    x = source.vector("xVec", *x_span, len(sdp.cost))
    full = source.vector("yMat", *y_span, sdp.layout.full_length)
    upper, lower = sdp.layout.full_positions()
    solution = Solution(x, full[upper] / 2 + full[lower] / 2)
    digits = min(source.digits(*x_span), source.digits(*y_span))
    advice = None if digits >= ENOUGH_DIGITS else remedy
    claim, iterations = source.fact(rb"phase\.value", head), _whole(source.fact(b"Iteration", head))
    doubt = None if source.same_problem else _match_objectives(source, solution, digits, head, claim)
    return SolutionFile(solution, "SDPA", digits, advice, claim, iterations, doubt=doubt)


def _match_objectives(source: _Source, solution: Solution, digits: int, head: int, phase: str | None) -> str | None:
    """The objectives that SDPA printed should be those of its x and Y in this problem, up to the printed digits.

    A run that breaks down prints them from before its last step, and x and Y from after it. So only a feasible run,
    which has at most its gap left to move, is refused. For any other the difference is returned as a doubt.
    """
    sdp, keys = source.sdp, ("objValPrimal", "objValDual")
    primal, dual = (_text.number((source.fact(key.encode(), head) or "").encode()) for key in keys)
    gap = 0.0 if primal is None or dual is None else abs(primal - dual)
    constant = sdp.layout.weights * sdp.matrices[:, [0]].toarray().ravel()
    sides = zip(keys, (primal, dual), (sdp.cost, constant), (solution.x, solution.dual), strict=True)
    doubt = None
    for key, stated, coefficients, values in sides:
        with np.errstate(all="ignore"):
            actual, rounding = coefficients @ values, 10.0 ** (1 - digits) * (np.abs(coefficients) @ np.abs(values))
        excess = 0.0 if stated is None else abs(stated - actual) - rounding - MISMATCH_TOLERANCE * (1 + abs(stated))
        if excess > 0:
            sign = f"it states {key} = {stated:.7g}, and its numbers give {actual:.7g} in this problem"
            if phase in _FEASIBLE_PHASES and excess > gap:
                raise source.foreign(sign)
            doubt = f"SDPA's run broke down, or solved another problem: {sign}"
    return doubt


def _read_csdp(source: _Source) -> SolutionFile:
    """x on the first line, then the entries of X as matrix 1 and of Y as matrix 2. X may be left out."""
    data, sdp = source.data, source.sdp
    start = len(data) - len(data.lstrip())
    end = data.find(b"\n", start) + 1
    source.refuse_nan(0, len(data))
    if end == 0 or not _ends_whole(data):
        raise source.truncated("it ends within a line")
    x = source.vector("x", start, end, len(sdp.cost))
    body = Body(data[end:], source.path, _text.line_at(data, end))
    try:
        matrix, position, value = parse_entries(body, sdp.layout, range(1, 3))
    except MisfitError as error:
        raise source.foreign(error.cause, error.line) from None
    if not np.isfinite(value).all():
        raise source.broken(body.line_of(int(np.isfinite(value).argmin())))
    slack, dual = packed = np.zeros((2, sdp.layout.length))
    packed[matrix - 1, position] = value
    only_dual = len(matrix) > 0 and bool((matrix == 2).all())
    solution, digits, doubt = Solution(x, dual), source.digits(start, len(data)), None
    last = int(position[matrix == 2].max(initial=-1))
    # Y comes last. That of CSDP and DSDP is positive definite, so their files end with the last entry of its diagonal.
    # A first-order solver such as SCS gives exact zeros, which a file may leave out.
    if not source.same_problem and last < sdp.layout.length - 1:
        if last >= 0 and not slack[-1] and position[-1] == position[matrix == 1].max(initial=-1):
            raise source.foreign("its matrices are smaller than this problem's")
        if last < 0 or not _is_whole_without(sdp, solution, last + 1):
            raise source.truncated("the last entries of Y (matrix 2) are missing")
        doubt = "the last entries of Y are absent and were read as zeros; if the file was cut short, copy it again"
    if not (source.same_problem or only_dual) and digits >= ENOUGH_DIGITS:
        _match_residuals(source, solution, slack)
    advice = None if digits >= ENOUGH_DIGITS else "use the file as the solver wrote it: CSDP and DSDP print all digits"
    return SolutionFile(solution, "DSDP" if digits == _DSDP_DIGITS else "CSDP", digits, advice, doubt=doubt)


def _is_whole_without(sdp: Sdp, solution: Solution, first_absent: int) -> bool:
    """Whether Y, with zeros from that place on, is a ray or meets the equations in which those entries stand."""
    with np.errstate(all="ignore"):
        residual = np.abs((sdp.matrices.T @ (sdp.layout.weights * solution.dual))[1:] - sdp.cost)
        touched = np.diff(sdp.matrices[first_absent:, 1:].indptr) > 0
        allowed = max(
            INACCURATE_TOLERANCE * (1 + np.abs(sdp.cost).max()), _LIKE_THE_REST * residual[~touched].max(initial=0.0)
        )
        is_ray = ray_errors(sdp, solution)[0] <= INACCURATE_TOLERANCE
    return bool(is_ray or residual[touched].max(initial=0.0) <= allowed)


def _ends_whole(data: bytes) -> bool:
    """A last line may lack its line end. In a file printed with %e, as CSDP's is, it must still have its exponent."""
    last = data[data.rfind(b"\n") + 1 :].split()
    if len(last) != _ENTRY_WORDS:
        return not last
    return bool(_EXPONENT.search(last[-1])) or _text.number(last[-1]) == 0 or not _NEEDLESS_EXPONENT.search(data)


def _match_residuals(source: _Source, solution: Solution, slack: Floats) -> None:
    """X • Y ≈ 0 marks a run that converged. It then solves its problem, or holds a ray, or the problem is another."""
    sdp = source.sdp
    with np.errstate(all="ignore"):
        weighted = sdp.layout.weights * solution.dual
        products = sdp.matrices.T @ weighted
        if not abs(slack @ weighted) <= SOLVED_TOLERANCE * (1 + abs(sdp.cost @ solution.x) + abs(products[0])):
            return
        pairs = ((sdp.slack(solution.x), slack), (products[1:], sdp.cost))
        mismatch = max(np.abs(ours - theirs).max() / (1 + np.abs(theirs).max()) for ours, theirs in pairs)
    if mismatch > MISMATCH_TOLERANCE and min(ray_errors(sdp, solution)) > INACCURATE_TOLERANCE:
        raise source.foreign(f"the run converged, yet it misses this problem's equations by {mismatch:.1e}")
