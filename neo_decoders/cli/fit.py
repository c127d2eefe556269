"""``neo-decoders fit``."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

import neo_decoders as nd
from neo_decoders.cli.choosing import Parameters, common_bin_size
from neo_decoders.cli.destinations import Overwrite, check_destinations
from neo_decoders.cli.reading import Labelling, Reading
from neo_decoders.cli.terminal import Result, Terminal
from neo_decoders.report.content import Facts, counted


def fit(
    terminal: Terminal,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording with behaviour.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DECODER", help="Where to save the decoder.")
    ],
    parameters: Parameters,
    labelling: Labelling,
    reading: Reading,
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
    """Fit a decoder to a whole recording, and save it."""
    check_destinations([output], [file, *reading.named_files()], overwrite=overwrite)
    chosen = parameters.decoders([decoder])
    if len(chosen) > 1:
        raise ValueError(f"--decoder {decoder} names several decoders. Fit one at a time.")
    (model,) = chosen.values()
    data = labelling.apply(reading.bin(reading.read(file), common_bin_size(chosen)))
    terminal.status(f"Fitting {model.name} to {counted(len(data), 'bin')} of {file}.")
    began = time.perf_counter()
    model.fit(data)
    elapsed = time.perf_counter() - began
    model.save(output, overwrite=overwrite)
    record, facts = describe_decoder(model)
    record |= {"n_bins": len(data), "fit_seconds": elapsed, "output": output}
    return Result(record, [facts, f"Saved the decoder to {output}"])


def describe_decoder(decoder: "nd.Decoder") -> tuple[dict[str, Any], Facts]:
    """What a fitted decoder is, for programs and for people."""
    description = decoder.describe()
    record = {
        "decoder": decoder.name,
        "description": description,
        "bin_size": float(decoder.bin_size_),
        "length_unit": decoder.length_unit_,
        "unit_ids": decoder.unit_ids_,
        "left_out": decoder.left_out_,
    }
    unit = decoder.length_unit_
    movement = f"{decoder.n_dims_}-D, " + ("no unit" if unit == "dimensionless" else f"in {unit}")
    return record, Facts(decoder.name, {"movement": movement} | description)
