"""A model's polynomials, and the matrices of its relaxation, as text or LaTeX."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Pattern
from lasserre_opf.moments.labels import basis_names, monomial_name, part_name, variable_names
from lasserre_opf.moments.relaxation import Block, Relaxation
from lasserre_opf.polynomials.polynomial import Polynomial, collect
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem, Role
from lasserre_opf.report.block_words import block_monomials
from lasserre_opf.report.latex import escape
from lasserre_opf.report.terminal import printable, table
from lasserre_opf.sdp.conic import Packing

DIGITS = 10


def _sum(terms: Iterable[tuple[float, str]]) -> str:
    """Python's syntax, which SymPy can read back."""
    parts = []
    for value, name in terms:
        size = f"{abs(value):.{DIGITS}g}"
        parts.append(
            ("- " if value < 0 else "+ ") + (size if name == "1" else name if size == "1" else f"{size}*{name}")
        )
    return re.sub(r"^- ", "-", " ".join(parts).removeprefix("+ ")) or "0"


def _polynomial(parts: Iterable[Polynomial], problem: Problem) -> str:
    names = ["1", *(variable.name for variable in problem.variables)]
    terms = sorted(collect(parts).items(), key=lambda term: (-len(term[0]), term[0]))
    return _sum((float(value), monomial_name((v + 1 for v in monomial), names)) for monomial, value in terms)


def _relation(constraint: Constraint, problem: Problem) -> str:
    parts = [_polynomial([p], problem) for p in constraint.polynomials]
    if constraint.kind is Kind.ZERO:
        return " = ".join([*parts, "0"])
    if constraint.kind is Kind.NORM:
        return f"({parts[1]})**2 + ({parts[2]})**2 <= ({parts[0]})**2"
    return (parts[0] if len(parts) == 1 else "*".join(f"({part})" for part in parts)) + " >= 0"


def _statements(problem: Problem) -> Iterator[tuple[str, str]]:
    yield "minimise", _polynomial(problem.objective, problem)
    for anchor in problem.anchors:
        yield "reference angle", f"{problem.variables[anchor].name} = 0"
    for constraint in problem.constraints:
        if constraint.role is not Role.IMPLIED:
            yield constraint.name, _relation(constraint, problem)


def _matrices(relaxation: Relaxation, most: int) -> Iterator[tuple[str, list[str], list[list[str]]]]:
    """Each matrix's title, and the names and entries of its first `most` rows and columns."""
    every, _ = variable_names(relaxation.problem, relaxation.plan.symmetry)
    names = [[every[coordinate] for coordinate in system.plain_coordinates] for system in relaxation.systems]
    moments = {0: "1"}
    for group in relaxation.groups:
        monomials = list(zip(group.monomials.tolist(), group.basis.turns(group.monomials).tolist(), strict=True))[1:]
        for cell, columns in zip(group.cells, group.columns[:, 1:].tolist(), strict=True):
            moments |= zip(
                columns,
                (f"y[{part_name(group.basis.conjugates, *monomial, names[cell])}]" for monomial in monomials),
                strict=True,
            )

    for block in sorted(relaxation.blocks, key=lambda block: block.constraint is not None):
        pattern, whole = block.pattern, block.pattern.size * (1 + block.pattern.hermitian)
        (rows, columns), size = np.triu_indices(whole), min(whole, most)
        shown, real_form = np.flatnonzero(columns < size), _real_form(pattern)
        entries = real_form[shown] @ relaxation.shifts[block.start : block.start + pattern.matrix.shape[1]]
        entries.sort_indices()
        cells = [[""] * size for _ in range(size)]
        for k, (i, j) in enumerate(zip(rows[shown], columns[shown], strict=True)):
            span, terms = slice(entries.indptr[k], entries.indptr[k + 1]), defaultdict[str, float](float)
            for value, column in zip(entries.data[span], entries.indices[span], strict=True):
                terms[moments[column]] += value  # linked cells have one name for a moment that they share
            cells[i][j] = cells[j][i] = _sum((value, name) for name, value in terms.items() if value)
        basis = ["1"] * size
        if block.cell is not None:
            basis = basis_names(relaxation.systems[block.cell].basis, pattern, names[block.cell])[:size]
        yield _title(relaxation, block, whole, size), basis, cells


@lru_cache(maxsize=256)
def _real_form(pattern: Pattern) -> sp.csr_array:
    return Packing(np.array([pattern.size]), np.array([pattern.hermitian])).to_file @ pattern.matrix


def _title(relaxation: Relaxation, block: Block, size: int, shown: int) -> str:
    if block.constraint is None:
        title = "Moment matrix"
    else:
        kind = "Schur complement" if block.pattern.cone else "Localizing matrix"
        title = f"{kind} of {relaxation.problem.constraints[block.constraint].name}"
    if block.cell is not None and len(relaxation.plan.cells) > 1:
        title += f", cell {block.cell + 1}"
    if block.cell is not None and relaxation.plan.symmetry != "none":
        title += f", {block_monomials(relaxation.plan.symmetry, block.pattern.symmetry_class)}"
    return f"{title} ({size} x {size}{f', first {shown} rows and columns' if shown < size else ''})"


def model_text(name: str, label: str, relaxation: Relaxation, most: int) -> str:
    lines = [f"{name}: voltages Vd + j*Vq and generator powers in p.u.", ""]
    lines += [f"{title}: {statement}" for title, statement in _statements(relaxation.problem)]
    if most:
        lines += ["", f"Relaxation: {label}. y[m] is the moment of m, and every matrix is positive semidefinite."]
        for title, basis, cells in _matrices(relaxation, most):
            rows = ([row_name, *row] for row_name, row in zip(basis, cells, strict=True))
            lines += ["", title, *("  " + line for line in table(["", *basis], rows, range(most + 1)))]
    return printable("\n".join(lines))


def _math(text: str) -> str:
    """Our own Python syntax as LaTeX. It holds no text of the user's."""
    text = re.sub(r"(\d)e([-+])0*(\d+)", lambda m: rf"{m[1]} \cdot 10^{{{m[2].strip('+')}{m[3]}}}", text)
    text = re.sub(r"\b([VPQC])([a-z]*\d[\d_]*)", lambda m: f"{m[1]}_{{{m[2].replace('_', ',')}}}", text)
    text = re.sub(r"conj\((V_\{\d+\})\)", r"\\overline{\1}", text)
    text = re.sub(r"\*\*(\d+)", r"^{\1}", text)
    text = re.sub(r"y\[([^\]]*)\]", r"y_{\1}", text)
    for plain, latex in (("*", r"\,"), (">=", r"\ge"), ("<=", r"\le"), ("re(", r"\Re("), ("im(", r"\Im(")):
        text = text.replace(plain, latex)
    return text


def model_latex(name: str, label: str, relaxation: Relaxation, most: int) -> str:
    """A whole document. Polynomials are set inline, so that long ones break across lines."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}\usepackage{amsmath,amssymb,graphicx}",
        rf"\setcounter{{MaxMatrixCols}}{{{max(most, 10)}}}\raggedright\newsavebox{{\fit}}",
        r"\begin{document}",
        rf"\section*{{{escape(name)}}}",
        r"\begin{description}",
        *(rf"\item[{{{escape(title)}}}] ${_math(statement)}$" for title, statement in _statements(relaxation.problem)),
        r"\end{description}",
    ]
    if most:
        lines.append(rf"\section*{{Relaxation: {escape(label)}}}")
        for title, _, cells in _matrices(relaxation, most):
            body = " \\\\\n".join(" & ".join(map(_math, row)) for row in cells)
            lines += [
                rf"\par\medskip {escape(title)}\par",
                rf"\sbox{{\fit}}{{$\begin{{pmatrix}}{body}\end{{pmatrix}} \succeq 0$}}",
                r"\ifdim\wd\fit>\linewidth\resizebox{\linewidth}{!}{\usebox{\fit}}\else\usebox{\fit}\fi",
            ]
    return "\n".join([*lines, r"\end{document}"])
