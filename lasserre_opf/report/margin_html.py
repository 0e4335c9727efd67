"""The result of `margin` as one self-contained page."""

from __future__ import annotations

from lasserre_opf._files import render
from lasserre_opf.opf.margin import Margin
from lasserre_opf.report import margin_text
from lasserre_opf.report.point_tables import point_tables, totals
from lasserre_opf.report.svg_network import draw_network


def margin_html(margin: Margin) -> str:
    model, point = margin._model, margin.solution
    return render(
        "margin.html.j2",
        margin=margin,
        modifications=margin._modifications,
        verdict=margin_text.verdict(margin),
        bracket=margin_text.bracket(margin),
        advice=margin_text.advice(margin),
        drawing=draw_network(model, point, (), {}),
        tables=point_tables(model, point) if point else [],
        totals=totals(model, point) if point else [],
    )
