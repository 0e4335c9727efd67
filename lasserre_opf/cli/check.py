"""`lasserre-opf check`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from lasserre_opf.cli import options as flags
from lasserre_opf.cli.output import print_json, show_result
from lasserre_opf.errors import InputError


def check(
    sdpa: Annotated[Path, Argument(metavar="F.dat-s", help="The SDPA or .mat file that was solved.")],
    solution: Annotated[
        Path, Argument(metavar="SOLUTION", help="The output of SDPA, CSDP, DSDP, SeDuMi, SDPT3 or lasserre-opf.")
    ],
    manifest: Annotated[Path | None, Option(metavar="FILE", help="The manifest, if it is not F.json.")] = None,
    gap: flags.Gap = 1e-4,
    full: flags.Full = False,
    html: flags.Html = None,
    sos: flags.Sos = None,
    proof: flags.Proof = None,
    as_json: flags.Json = False,
) -> None:
    """Read back a solution made elsewhere. With no manifest, report the SDP's own residuals and ranks."""
    from lasserre_opf.cli.named_files import NamedFiles
    from lasserre_opf.opf import exchange
    from lasserre_opf.report.sdp_text import sdp_check, sdp_text
    from lasserre_opf.storage.manifest import manifest_beside

    if solution.suffix == ".dat-s" and ".dat-s" not in sdpa.suffixes:
        raise InputError("this is named like an SDPA problem; give the problem first, then its solution", solution)
    manifest = manifest or manifest_beside(sdpa)
    named = NamedFiles({"sos": sos, "html": html}, [sdpa, solution, manifest, proof])
    if manifest:
        show_result(exchange.check(sdpa, solution, manifest=manifest, gap=gap, proof=proof), as_json, named, full)
        return
    if named.kinds or proof:
        raise InputError("--html, --sos and --proof need this file's manifest; name it with --manifest", sdpa)
    facts = sdp_check(sdpa, solution)
    if as_json:
        print_json(facts)
    else:
        print(sdp_text(facts))
    if facts["status"] == "failed":
        raise typer.Exit(1)
