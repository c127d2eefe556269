"""A recording's summary, in words and tables."""

from collections.abc import Sequence
from statistics import median
from typing import Any

from neo_decoders.messages import listing
from neo_decoders.report.content import MISSING, Facts, Table, counted, number

Summary = dict[str, Any]

MOST_ROWS = 12


def overview(title: str, summary: Summary) -> Facts:
    """The few lines that say what a recording is. `summary` is from `summarise`."""
    noun = "channel" if summary["kind"] == "features" else "unit"
    segments = counted(len(summary["segments"]), "segment")
    facts = {"duration": f"{summary['duration']:.6g} s in {segments}", f"{noun}s": _units(summary)}
    if silent := summary["silent_units"]:
        ids = f"{'ids' if len(silent) > 1 else 'id'} {listing(silent)}"
        facts["silent"] = f"{counted(len(silent), f'silent {noun}')} ({ids})"
    if summary["bin_size"] is not None:
        facts["stored as"] = f"{_kind(summary)}, in bins of {summary['bin_size'] * 1000:g} ms"
    behaviour = [_behaviour(signal) for signal in summary["signals"] if signal["behaviour"]]
    facts |= {"behaviour": "\n".join(behaviour) or "none", "trials": _trials(summary["trials"])}
    if epochs := summary["epochs"]:
        facts["epochs"] = listing(f"{each['label']} ({each['duration']:.4g} s)" for each in epochs)
    return Facts(title, facts | {"gaps": _gaps(summary)})


def inventory(summary: Summary, *, full: bool) -> list[Table]:
    """A table each of units, signals, events and gaps. Unless `full`, long ones are cut short."""
    signals = [_signal_row(signal, full) for signal in summary["signals"]]
    unloaded = [[each["name"], number(each["rate"])] for each in summary["unloaded_channels"]]
    events = [[e["name"], _codes(e["codes"], full), f"{e['count']:,}"] for e in summary["events"]]
    about_signals = ["name", "channels", "unit", "columns", "rate (Hz)", "samples"]
    tables = [
        _unit_table(summary),
        Table("Signals", about_signals, signals, n_labels=3),
        Table("Analog channels, loaded when named", ["name", "rate (Hz)"], unloaded),
        Table("Events", ["name", "codes", "count"], events, n_labels=2),
        Table("Gaps", ["in", "from (s)", "to (s)"], _gap_rows(summary)),
    ]
    return [shortened(table, full) for table in tables if table.rows]


def variable_text(name: str, unit: str, channels: Sequence[str], circular: bool) -> str:
    """``position in cm: x, y``."""
    text = f"{name} {'without a unit' if unit == 'dimensionless' else f'in {unit}'}"
    if circular:
        text += ", an angle that wraps"
    return text if list(channels) in ([], [name]) else f"{text}: {listing(channels, 32)}"


def shortened(table: Table, full: bool, most: int = MOST_ROWS) -> Table:
    """The table's first rows, with a note of how many are left out."""
    rest = len(table.rows) - most
    if full or rest <= 0:
        return table
    note = f"and {rest:,} more, which --all lists"
    return Table(table.title, table.columns, table.rows[:most], [note], table.n_labels)


def _kind(summary: Summary) -> str:
    unit = "spikes a second" if summary["kind"] == "rates" else summary["feature_unit"]
    return summary["kind"] + (f" ({unit})" if unit else "")


def _units(summary: Summary) -> str:
    if not summary["units"] or summary["kind"] == "features":
        return f"{len(summary['units']):,}" if summary["units"] else "none"
    text = f"{len(summary['units']):,}, with {counted(summary['n_spikes'], 'spike')}"
    if rates := [unit["rate"] for unit in summary["units"] if unit["rate"] is not None]:
        text += f"; median {median(rates):.1f} Hz, from {min(rates):.1f} to {max(rates):.1f}"
    return text


def _behaviour(signal: Summary) -> str:
    text = variable_text(signal["name"], signal["unit"], signal["channels"], signal["circular"])
    rate = f" at {signal['rate']:.4g} Hz" if signal["rate"] else ""
    return f"{text} ({counted(signal['n_channels'], 'channel')}{rate})"


def _trials(trials: Summary) -> str:
    if not trials["count"]:
        return "none"
    text = f"{trials['count']:,}, median {number(trials['median_duration'])} s"
    return f"{text}, {counted(trials['n_targets'], 'target')}" if trials["n_targets"] else text


def _gaps(summary: Summary) -> str:
    """``2 gaps in position, 1.50 s in all``."""
    spans = {(round(gap["start"], 3), round(gap["stop"], 3)) for gap in summary["gaps"]}
    if not spans:
        return "none"
    names = dict.fromkeys(gap["in"] for gap in summary["gaps"])
    where = listing(("the recording" if name == "recording" else name for name in names), 4)
    total = number(sum(stop - start for start, stop in spans))
    return f"{counted(len(spans), 'gap')} in {where}, {total} s in all"


def _unit_table(summary: Summary) -> Table:
    if summary["kind"] == "features":
        rows = [[unit["id"], number(unit["rate"])] for unit in summary["units"]]
        return Table("Features", ["id", "mean"], rows)
    rows = [[u["id"], f"{u['n_spikes']:,}", number(u["rate"])] for u in summary["units"]]
    return Table("Units", ["id", "spikes", "rate (Hz)"], rows)


def _signal_row(signal: Summary, full: bool) -> list[str]:
    names = signal["channels"]
    channels = listing(names, len(names) if full else 4) if names else MISSING
    sizes = [str(signal["n_channels"]), number(signal["rate"]), f"{signal['n_samples']:,}"]
    return [signal["name"], channels, signal["unit"], *sizes]


def _codes(codes: dict[str, int], full: bool) -> str:
    spelt = [f"{code} (×{count})" for code, count in codes.items()]
    return listing(spelt, len(spelt) if full else MOST_ROWS) if spelt else MISSING


def _gap_rows(summary: Summary) -> list[list[str]]:
    """One row for each gap, however many signals share it."""
    shared: dict[tuple[str, str], list[str]] = {}
    for gap in summary["gaps"]:
        shared.setdefault((f"{gap['start']:.3f}", f"{gap['stop']:.3f}"), []).append(gap["in"])
    return [[listing(names, 4), *span] for span, names in shared.items()]
