"""A feasible space as files: its points, its pictures, and one self-contained interactive page."""

from __future__ import annotations

import base64
import hashlib
import json
from pathlib import Path

import numpy as np
from matplotlib import colormaps

from lasserre_opf._files import render, write_text
from lasserre_opf.report.space_plot import COLOURS, relaxation_figure, save_figure, space_figure
from lasserre_opf.report.space_text import map_table, optimum_table, space_headline, space_remarks, stage_table
from lasserre_opf.space.maps import write_maps
from lasserre_opf.space.quantities import quantities_of
from lasserre_opf.space.survey import Survey
from lasserre_opf.storage.outputs import Output, OutputSet

PAGE_POINTS = 40_000
LEVELS = 2**16 - 1
"""The page holds each value as one of this many steps of its range."""


def space_outputs(folder: Path) -> OutputSet:
    endings = {"space": ("png", "pdf", "html"), "points": ("csv", "npz"), "relaxations": ("png", "pdf", "csv")}
    others = [Output(f"{stem}.{ending}") for stem in endings for ending in endings[stem]]
    return OutputSet(folder, [Output("space.json", rb'"step_p_mw": '), *others])


def write_space(survey: Survey, folder: Path) -> dict[str, Path]:
    """The paths by kind. The data comes first, so that no picture can cost it."""
    space, picture = survey.space, None
    files = space.write_points(folder) | {"json": folder / "space.json"}
    write_text(files["json"], json.dumps(survey.to_json(), allow_nan=False, indent=1) + "\n")
    if survey.maps:
        files |= {
            "map": folder / "relaxations.png",
            "print": folder / "relaxations.pdf",
            "costs": folder / "relaxations.csv",
        }
        write_maps(survey.maps, files["costs"])
        figure = relaxation_figure(space, survey.maps, survey.cut, survey.cut_maps)
        save_figure(figure, [files["map"], files["print"]])
        picture = files["map"].read_bytes()
    files |= {kind: folder / f"space.{kind}" for kind in ("png", "pdf", "html")}
    save_figure(space_figure(space, survey.views), [files["png"], files["pdf"]])
    write_text(files["html"], space_html(survey, picture))
    return files


def space_html(survey: Survey, picture: bytes | None = None) -> str:
    """`picture` is a PNG of the relaxations."""
    space, script = survey.space, render("space.js")
    return render(
        "space.html.j2",
        name=space.model.case.name,
        headline=space_headline(space),
        remarks=[*space_remarks(space), *space.notes],
        tables=[optimum_table(space), stage_table(space)],
        maps=map_table(survey.maps),
        picture=picture and _base64(picture),
        data=_page_data(survey) if space.sizes else None,
        script=script,
        digest=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _page_data(survey: Survey) -> dict[str, object]:
    space, model, views, rows = survey.space, survey.space.model, survey.views, survey.space.sample(PAGE_POINTS)
    quantities = list(dict.fromkeys([*quantities_of(model), *(quantity for view in views for quantity in view)]))
    columns = []
    for label, values in [*((q.label, space.values(q)) for q in quantities), (f"cost ({model.unit})", space.costs)]:
        low, width = float(values.min()), float(np.ptp(values))
        steps = np.round((values[rows] - low) / (width or 1.0) * LEVELS).astype("<u2")
        columns.append({"label": label, "low": low, "step": width / LEVELS, "steps": _base64(steps.tobytes())})
    places = {row: place for place, row in enumerate(rows.tolist())}
    return {
        "columns": columns,
        "components": space.components[rows].tolist(),
        "total": len(space.costs),
        "optima": [{"row": places[o.row], "best": o.proved or o is space.optima[0]} for o in space.optima],
        "view": [quantities.index(quantity) for quantity in views[0]],
        "colours": colormaps[COLOURS](np.linspace(0, 1, 64), bytes=True)[:, :3].tolist(),
    }


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
