"""``neo-decoders decode``."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import neo_decoders as nd
from neo_decoders import notes
from neo_decoders.cli.destinations import (
    PICTURES,
    Outputs,
    Overwrite,
    check_destinations,
    check_suffix,
)
from neo_decoders.cli.flags import Initial
from neo_decoders.cli.labelling import Labelling
from neo_decoders.cli.protocol import SESSIONS, Adapt, Chance, Recalibrate, check_scoring
from neo_decoders.cli.reading import Reading
from neo_decoders.cli.remembered import check_own_behaviour, read_for, without_unselected
from neo_decoders.cli.selection import Selection
from neo_decoders.cli.terminal import Result, Shown, Terminal, recall
from neo_decoders.data.units import format_time, seconds
from neo_decoders.exceptions import InputError
from neo_decoders.report.content import Facts, counted, number

if TYPE_CHECKING:
    import pandas as pd

_NOT_HELD_OUT = (
    "The decoder was fitted on this recording, so the scores flatter it. Decode another file, or "
    "let compare cross-validate."
)


def decode(
    terminal: Terminal,
    saved: Annotated[Path, typer.Argument(metavar="DECODER", help="The file that fit saved.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The recording to decode.")],
    labelling: Labelling,
    selection: Selection,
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
    chance: Chance = None,
    adapt: Adapt = None,
    recalibrate: Recalibrate = False,
    save_adapted: Annotated[
        Path | None,
        typer.Option(
            metavar="DECODER", help="With --adapt, save the result.", rich_help_panel=SESSIONS
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> Result:
    """Decode a recording with a saved decoder, and score the estimate if there is behaviour.

    The file is read as the decoder's training file was, except where a flag says otherwise.
    """
    from neo_decoders.io.results import check_destination
    from neo_decoders.report import drift
    from neo_decoders.report.score_text import estimate_tables

    check_scoring(initial, adapt, recalibrate, chance)
    _check_realtime(initial, smooth, realtime, speed)
    if save_adapted is not None and adapt is None:
        raise InputError("--save-adapted needs --adapt, such as --adapt 120s.")
    check_suffix(plot, "--plot", PICTURES)
    inputs = [saved, file, *reading.named_files()]
    check_destinations([output, plot, save_adapted], inputs, overwrite=overwrite)
    if output is not None:
        check_destination(output, overwrite=overwrite)
    selection.check_files([file])
    loaded = nd.load_decoder(saved)
    recall(notes.get_notes(loaded))
    terminal.notation.add_decoder(loaded)
    recording = read_for(loaded, file, reading, labelling)
    terminal.mark_told(recording.remarks)
    remarks = [each.message for each in recording.remarks]
    data = recording.data if selection.units else without_unselected(loaded, recording.data)
    data = selection.apply(data, file)

    def estimate(decoder: nd.Decoder) -> nd.Decoded:
        return (decoder.smooth if smooth else decoder.decode)(data, initial)

    decoder, changes, before = loaded, None, None
    if adapt is not None:
        decoder, data, changes = _adapt(loaded, data, adapt, recalibrate)
        remarks.append(_adapted_on(adapt, recalibrate))
        # This estimate is only for comparison, so its notes are not those of the result.
        with notes.collect(hold=True), suppress(ValueError):
            before = nd.score(estimate(loaded), data) if data.variables else None
    decoded = estimate(decoder)
    if not decoded.seen_in_training:
        check_own_behaviour(loaded, recording)
    scores = _scores(decoded, data, chance)
    if decoded.seen_in_training and scores is not None:
        remarks.append(_NOT_HELD_OUT)

    shown: list[Shown] = ["\n".join([_headline(decoded), *remarks])]
    shown += [*([] if scores is None else estimate_tables(scores, before)), *drift.facts(changes)]
    record = _record(decoded) | {
        "remembered_flags": recording.flags,
        "drift": drift.record(changes),
    }
    record |= {"scores": _rows(scores), "scores_without_adapting": _rows(before), "latency": None}
    record["adapt"] = adapt and seconds(adapt, "adapt")
    if realtime:
        record["latency"], facts = _replay(terminal, decoder, data, speed or 1.0)
        shown.append(facts)

    outputs = Outputs()
    export = partial(nd.write_decoded, decoded, recording=recording.block, overwrite=overwrite)
    draw = partial(_draw, decoded, data, file.name, overwrite=overwrite)
    keep = partial(decoder.save, overwrite=overwrite)
    record["output"] = outputs.save(output, "the estimate", export)
    record["plot"] = outputs.save(plot, "the plot", draw)
    record["adapted_decoder"] = outputs.save(save_adapted, "the adapted decoder", keep)
    shown += outputs.written
    if output is None:
        shown.append("--output keeps the estimate.")
    return Result(record, shown, outputs.failure)


def _check_realtime(initial: str, smooth: bool, realtime: bool, speed: float | None) -> None:
    if realtime and (smooth or initial == "true"):
        other = "--smooth uses later spikes" if smooth else "--initial true uses the real movement"
        raise InputError(f"{other}, which --realtime does not have. Leave one of them out.")
    if speed is not None and not (realtime and 0 < speed < math.inf):
        raise InputError(f"--speed {speed:g} needs --realtime, and must be above zero.")


def _adapt(
    decoder: nd.Decoder, data: nd.Binned, duration: str, recalibrate: bool
) -> tuple[nd.Decoder, nd.Binned, pd.DataFrame]:
    """A copy that has learnt from the start, the rest of the data, and how the units changed."""
    from neo_decoders.evaluation.sources import adapted, start_and_rest

    if recalibrate and not data.variables:
        raise InputError("--recalibrate needs behaviour, and there is none. Leave it out.")
    start, rest = start_and_rest(data, seconds(duration, "adapt"))
    way = "behaviour" if recalibrate else "spikes"
    return adapted(decoder, start, way), rest, decoder.drift(start)


def _adapted_on(duration: str, recalibrate: bool) -> str:
    how = "Recalibrated on the spikes and behaviour" if recalibrate else "Adapted to the spikes"
    time = format_time(seconds(duration, "adapt"))
    return f"{how} of the first {time}, which is neither decoded nor scored."


def _headline(decoded: nd.Decoded) -> str:
    from neo_decoders.evaluation.leakage import leakage

    flags = leakage(decoded).flags
    manner = ", ".join(flags if decoded.smoothed else ["causal", *flags])
    extent = f"{counted(len(decoded), 'bin')} of {format_time(float(decoded.bin_size))}"
    return f"Decoded {extent} with {decoded.decoder} ({manner})."


def _record(decoded: nd.Decoded) -> dict[str, Any]:
    from neo_decoders.evaluation.scoring import flags

    return {"decoder": decoded.decoder, "n_bins": len(decoded)} | flags(decoded)


def _scores(decoded: nd.Decoded, data: nd.Binned, chance: int | None) -> pd.DataFrame | None:
    if not data.variables:
        return None
    try:
        return nd.score(decoded, data, chance=chance or False)
    except ValueError as error:  # the estimate stands, even if this behaviour cannot judge it
        with notes.collect("score"):
            notes.warn("left out", "not_scored", f"The estimate is not scored. {error}")
        return None


def _rows(scores: pd.DataFrame | None) -> list[dict[str, Any]]:
    return [] if scores is None else scores.to_dict("records")


def _draw(decoded: nd.Decoded, data: nd.Binned, title: str, path: Path, overwrite: bool) -> None:
    from neo_decoders.report.charts import overview_chart, save

    save(overview_chart(decoded.decoder, decoded, data, title, decoded), path, overwrite=overwrite)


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
