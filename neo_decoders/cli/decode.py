"""``neo-decoders decode``."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import neo_decoders as nd
from neo_decoders.cli.choosing import Initial
from neo_decoders.cli.destinations import PICTURES, Overwrite, check_destinations, check_suffix
from neo_decoders.cli.reading import Labelling, Reading
from neo_decoders.cli.terminal import Result, Shown, Terminal
from neo_decoders.data.units import format_time, seconds
from neo_decoders.errors import check_choice, warn
from neo_decoders.report.content import Facts, Table, counted, number


def decode(
    terminal: Terminal,
    saved: Annotated[Path, typer.Argument(metavar="DECODER", help="The file that fit saved.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The recording to decode.")],
    labelling: Labelling,
    reading: Reading,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write the estimate: .csv, .mat, .nix or .nwb."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw its first 20 s: .png, .svg or .pdf.")
    ] = None,
    initial: Initial = "mean",
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Use later spikes too, which no live decoder can.")
    ] = False,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Replay the file at its own pace; report latency.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="FACTOR", help="With --realtime, replay this many times faster."),
    ] = None,
    overwrite: Overwrite = False,
) -> Result:
    """Decode a recording with a saved decoder, and score the estimate if there is behaviour."""
    from neo_decoders.io.results import check_destination

    _check_manner(initial, smooth, realtime, speed)
    check_suffix(plot, "--plot", PICTURES)
    check_destinations([output, plot], [saved, file, *reading.named_files()], overwrite=overwrite)
    if output is not None:
        check_destination(output, overwrite=overwrite)
    decoder = nd.load_decoder(saved)
    data = labelling.apply(_binned(reading, file, float(decoder.bin_size_)))
    decoded = (decoder.smooth if smooth else decoder.decode)(data, initial)

    manner = "smoothed, with later spikes" if smooth else "causal"
    extent = f"{counted(len(data), 'bin')} of {format_time(float(data.bin_size))}"
    shown: list[Shown] = [f"Decoded {extent} with {decoder.name} ({manner})."]
    record = {"decoder": decoder.name, "n_bins": len(data), "smoothed": smooth}
    record |= {"used_truth": decoded.used_truth, "output": output, "plot": plot}
    record |= {"scores": [], "latency": None}
    if data.velocity is not None:
        record["scores"], table = _scores(decoded, data)
        shown += table
    if realtime:
        record["latency"], facts = _replay(terminal, decoder, data, speed or 1.0)
        shown.append(facts)
    if output is not None:
        nd.write_decoded(decoded, output, overwrite=overwrite)
    shown.append(f"Wrote the estimate to {output}" if output else "--output keeps the estimate.")
    if plot is not None:
        from neo_decoders.report.charts import overview_chart, save

        chart = overview_chart(decoder.name, decoded, data, f"{file.name} ({manner})", decoded)
        save(chart, plot, overwrite=overwrite)
        shown.append(f"Saved the plot to {plot}")
    return Result(record, shown)


def _check_manner(initial: str, smooth: bool, realtime: bool, speed: float | None) -> None:
    check_choice("initial", initial, ("mean", "true"))
    if realtime and (smooth or initial == "true"):
        other = "--smooth uses later spikes" if smooth else "--initial true uses the real movement"
        raise ValueError(f"{other}, which --realtime does not have. Leave one of them out.")
    if speed is not None and not (realtime and 0 < speed < math.inf):
        raise ValueError(f"--speed {speed:g} needs --realtime, and must be above zero.")


def _binned(reading: Reading, file: Path, width: float) -> nd.Binned:
    """The recording in the decoder's bins, which may be wider than those that it is stored in."""
    from neo_decoders.loading.reading import read_file

    opened, options = reading.open(file)
    stored = reading.rebin is None and "bin_size" in options
    asked = None if stored else reading.bin_size
    if asked is not None and not math.isclose(seconds(asked, "bin_size"), width):
        raise ValueError(
            f"The decoder was fitted to bins of {format_time(width)}, not {asked}. Leave the width "
            "out, or fit a decoder to those bins."
        )
    return nd.bin_block(read_file(opened, options), f"{width!r} s")


def _scores(decoded: nd.Decoded, data: nd.Binned) -> tuple[list[Any], list[Table]]:
    """The rows of `score`, and a table with a row a score and a column an axis."""
    from neo_decoders.plots.names import score_name, spell_unit

    try:
        scores = nd.score(decoded, data)
    except ValueError as error:  # the estimate stands, even if this behaviour cannot judge it
        warn(f"The estimate is not scored. {error}")
        return [], []
    axes = ["all", *(axis for axis in scores["axis"].unique() if axis != "all")]
    rows = []
    for (variable, metric), own in scores.groupby(["variable", "metric"], sort=False):
        values, unit = own.set_index("axis")["value"], spell_unit(own["unit"].iloc[0])
        name = score_name(variable, metric) + (f" ({unit})" if unit else "")
        rows.append([name, *(number(values.get(axis)) for axis in axes)])
    notes = [f"Given the {decoded.used_truth}."] if decoded.used_truth else []
    return scores.to_dict("records"), [Table("Scores", ["score", *axes], rows, notes)]


def _replay(
    terminal: Terminal, decoder: nd.Decoder, data: nd.Binned, speed: float
) -> tuple[dict[str, Any], Facts]:
    from neo_decoders.evaluation.replay import replay

    period = float(data.bin_size) / speed
    terminal.say(f"Replaying the recording, which takes {len(data) * period:.0f} s.")
    latencies = replay(decoder, data, speed=speed).latencies
    median, high, worst = np.percentile(latencies, [50, 99, 100]).tolist()
    late = int((latencies > float(data.bin_size)).sum())
    record = {"median": median, "p99": high, "worst": worst, "unit": "s", "speed": speed}
    named = {"median": median, "99th percentile": high, "worst": worst}
    values = {name: f"{number(value * 1000)} ms" for name, value in named.items()}
    values["later than a bin"] = f"{late} of {len(latencies):,}"
    return record | {"n_late": late}, Facts("Latency", values)
