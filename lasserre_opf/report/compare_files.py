"""Write a comparison of solvers in every format."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path

from lasserre_opf._files import write_text
from lasserre_opf.report.compare_html import compare_html
from lasserre_opf.report.compare_tables import compare_csv, compare_latex, compare_text
from lasserre_opf.storage.outputs import Output, OutputSet
from lasserre_opf.studies.compare import Comparison


def comparison_files(folder: Path) -> dict[str, Path]:
    """By their endings."""
    return {ending: folder / f"compare.{ending}" for ending in ("txt", "csv", "json", "tex", "html")}


def comparison_outputs(folder: Path, inputs: Iterable[Path]) -> OutputSet:
    others = [Output(path.name) for ending, path in comparison_files(folder).items() if ending != "json"]
    return OutputSet(folder, [Output("compare.json", rb'"format": "lasserre-opf comparison"'), *others], inputs)


def write_comparison(comparison: Comparison, folder: Path) -> dict[str, Path]:
    texts = {
        "txt": compare_text(comparison) + "\n",
        "csv": compare_csv(comparison),
        "json": json.dumps(comparison.to_json(), allow_nan=False) + "\n",
        "tex": compare_latex(comparison),
        "html": compare_html(comparison),
    }
    files = comparison_files(folder)
    for ending, path in files.items():
        write_text(path, texts[ending])
    return files
