"""``neo-decoders fit``, and the description of a decoder, which ``info`` prints too."""

import shlex
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import neo_decoders as nd
from neo_decoders.cli.destinations import Overwrite, check_destinations
from neo_decoders.cli.flags import Parameters, common_bin_size
from neo_decoders.cli.labelling import Labelling
from neo_decoders.cli.notation import as_words
from neo_decoders.cli.reading import Source, Sources
from neo_decoders.cli.remembered import to_remember
from neo_decoders.cli.selection import Selection
from neo_decoders.cli.terminal import Result, Terminal
from neo_decoders.exceptions import InputError
from neo_decoders.report.content import Facts, counted
from neo_decoders.report.recording import variable_text


def fit(
    terminal: Terminal,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="A recording with behaviour, or one for each session."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DECODER", help="Where to save the decoder.")
    ],
    parameters: Parameters,
    labelling: Labelling,
    selection: Selection,
    sources: Sources,
    decoder: Annotated[
        str,
        typer.Option(
            "--decoder",
            "-d",
            metavar="NAME",
            help="The decoder, with any parameters: kalman:lag=140ms,transform=sqrt. "
            "auto gives the best estimate; plugins lists them all.",
        ),
    ] = "kalman",
    overwrite: Overwrite = False,
) -> Result:
    """Fit a decoder to whole recordings, and save it with the flags that read them."""
    recordings = sources.of(files)
    selection.check_files(files)
    inputs = [file for recording in recordings for file in recording.files()]
    check_destinations([output], inputs, overwrite=overwrite)
    chosen = parameters.decoders([decoder])
    if len(chosen) > 1:
        raise InputError(f"--decoder {decoder} names several decoders. Fit one at a time.")
    (model,) = chosen.values()
    terminal.notation.add_decoder(model)
    sessions = _sessions(recordings, common_bin_size(chosen), labelling, selection)
    n_bins = sum(map(len, sessions))
    where = counted(len(files), "session") if files[1:] else files[0]
    terminal.status(f"Fitting {model.name} to {counted(n_bins, 'bin')} of {where}.")
    began = time.perf_counter()
    model.fit(sessions if files[1:] else sessions[0])
    elapsed = time.perf_counter() - began
    model.save(output, overwrite=overwrite)
    record, facts = describe_decoder(model)
    record |= {"files": files, "n_bins": n_bins, "fit_seconds": elapsed, "output": output}
    return Result(record, [facts, f"Saved the decoder to {output}"])


def _sessions(
    sources: list[Source], bin_size: Any, labelling: Labelling, selection: Selection
) -> list["nd.Binned"]:
    """The training data. The first session sets the bins and any thresholds of raw voltage."""

    def binned(source: Source, width: Any) -> nd.Binned:
        return labelling.apply(source.reading.bin(source.read(width), width))

    first = binned(sources[0], bin_size)
    whole = [first, *(binned(each.calibrated_like(first), first.bin_size) for each in sources[1:])]
    units = selection.among(whole)
    whole[0] = replace(first, origin=first.origin | to_remember(sources, whole, labelling, units))
    pairs = zip(whole, sources, strict=True)
    return [selection.apply(data, source.path, units=units) for data, source in pairs]


def describe_decoder(decoder: "nd.Decoder") -> tuple[dict[str, Any], Facts]:
    """What a fitted decoder is, for programs and for people."""
    from neo_decoders.voltage.calibration import describe

    description, variables = decoder.describe(), decoder._recorded().layout.variables.values()
    flags = as_words(decoder._recorded().origin.get("read", {}).get("options", {}))
    record = {
        "decoder": decoder.name,
        "description": description,
        "bin_size": float(decoder.bin_size_),
        "length_unit": decoder.length_unit_,
        "unit_ids": decoder.unit_ids_,
        "left_out": decoder.left_out_,
        "variables": {
            each.name: {"unit": each.unit, "channels": each.channels, "circular": each.circular}
            for each in variables
        },
        "remembered_flags": flags,
    }
    decodes = [variable_text(v.name, v.unit, v.channels, v.circular) for v in variables]
    facts = {"decodes": "\n".join(decodes)} | description | describe(decoder._recorded().origin)
    facts.pop("variables", None)
    if flags:
        facts["read with"] = shlex.join(flags)
    return record, Facts(decoder.name, facts)
