"""The result of `solve` or `check` as one self-contained page."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from lasserre_opf._files import render
from lasserre_opf.opf.result import Result
from lasserre_opf.proof.rank import RankRule
from lasserre_opf.report import point_tables, result_text, terminal
from lasserre_opf.report.svg_chart import Frame, decades, whole_ticks
from lasserre_opf.report.svg_network import draw_network
from lasserre_opf.sdp.claims import plain_claim

MOST_SPECTRA = 40
MOST_EIGENVALUES = 30
SMALLEST_DECADE = -12


@dataclass(frozen=True)
class Spectrum:
    """A matrix's leading eigenvalues, as log10 of their size relative to the largest."""

    levels: list[float]
    rank_one: bool
    tip: str


def result_html(result: Result) -> str:
    spectra = _spectra(result)
    frame = Frame(
        "moment matrix, furthest from rank one first",
        (0.4, len(spectra) + 0.6),
        [(k, str(k)) for k in whole_ticks(1, len(spectra))],
        "eigenvalue / largest",
        (SMALLEST_DECADE - 0.4, 0.4),
        decades(SMALLEST_DECADE, 0),
    )
    return render(
        "result.html.j2",
        result=result,
        headline=result_text.headline(result),
        verdict=result_text.verdict(result),
        condition=result_text.condition(result),
        brief=result_text.brief,
        advice=result_text.advice(result),
        inexact=result_text.inexact_buses(result),
        drawing=draw_network(result._model, next(iter(result.solutions), None), result.conflict, _mismatches(result)),
        given_verdict=result_text.given_verdict,
        given_facts=result_text.given_facts,
        given_changes=result_text.given_changes,
        spectra=spectra,
        frame=frame,
        threshold=math.log10(RankRule().tolerance),
        tables=partial(point_tables.point_tables, result._model),
        totals=partial(point_tables.totals, result._model),
        plain_claim=plain_claim,
        amount=terminal.amount,
        percent=terminal.percent,
        fixed=point_tables.fixed,
    )


def _mismatches(result: Result) -> dict[int, float]:
    sizes = dict(zip(result.bus_numbers, result.relaxed["mismatch_mva"], strict=True)) if result.relaxed else {}
    return {number: sizes[number] for number in result_text.inexact_buses(result)}


def _spectra(result: Result) -> list[Spectrum]:
    spectra = []
    for rank in sorted(result.ranks, key=lambda rank: -rank.eigenvalue_ratio)[:MOST_SPECTRA]:
        largest = max(map(abs, rank.eigenvalues), default=0.0) or 1.0
        shares = (max(abs(value) / largest, 10.0**SMALLEST_DECADE) for value in rank.eigenvalues[:MOST_EIGENVALUES])
        tip = f"order {rank.order}, ratio {rank.eigenvalue_ratio:.1e}: {', '.join(rank.variables)}"
        spectra.append(Spectrum([math.log10(share) for share in shares], rank.rank_one, tip))
    return spectra
