"""`lasserre-opf export`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from lasserre_opf.cli import options as flags
from lasserre_opf.cli.output import StatusLine, print_json
from lasserre_opf.errors import InputError
from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.report.terminal import printable


@flags.with_groups
def export(
    case: flags.CaseArgument,
    options: ModelOptions,
    formulation: Formulation,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="F.dat-s, F.dat-s.gz, or F.mat for SeDuMi's format.")
    ] = None,
    changes: flags.Changes = None,
    bundle: Annotated[
        bool, Option("--bundle", help="Add parameter files and a note with the commands to run.")
    ] = False,
    sos: Annotated[bool, Option("--sos", help="Add F.sos.json: each Gram matrix's constraint and monomials.")] = False,
    adaptive: Annotated[
        bool, Option("--adaptive", help="Solve the case first, and write the relaxation that closes the gap.")
    ] = False,
    gap: flags.Gap = 1e-4,
    time_limit: flags.TimeLimit = None,
    reactive_penalty: Annotated[float | None, Option(hidden=True)] = None,
    out: flags.Out = Path("out"),
    as_json: flags.Json = False,
) -> None:
    """Write a relaxation (of order 1 by default) and its manifest. Solves nothing, unless --adaptive."""
    if reactive_penalty is not None:
        raise InputError("--reactive-penalty is for solve only: the value of a penalised file would bound nothing")
    from lasserre_opf.model.modifications import Modifications
    from lasserre_opf.opf import exchange
    from lasserre_opf.storage.output_files import file_stem

    settings = exchange.adaptive_settings(adaptive, gap, time_limit)
    with StatusLine() as progress:
        progress("building the model", False)
        model = flags.load_model(case, changes, options)
        progress("building the relaxation", False)
        stem = (
            f"{file_stem(model, formulation.order)}_adaptive" if adaptive else file_stem(model, formulation.order or 1)
        )
        target = output or out / f"{stem}.dat-s"
        files, notes = exchange.run_export(model, target, formulation, settings, progress, bundle=bundle, sos=sos)
    earlier, modifications = files.pop("earlier", None), Modifications.of(model)
    notes += [f"the earlier files of these names are now in {earlier}"] if earlier else []
    if as_json:
        paths = {kind: str(path) for kind, path in files.items()}
        print_json({"files": paths, "case": model.case.name, **modifications.to_json(), "notes": notes})
    else:
        lines = [f"{kind:<11} {path}" for kind, path in files.items()]
        lines += [f"{'with':<11} {text}" for text in modifications.phrases]
        print(printable("\n".join([*lines, *(f"Note: {note}" for note in notes)])))
