"""A recording's summary, in words and tables."""

from statistics import median
from typing import Any

from neo_decoders.errors import listing
from neo_decoders.report.content import MISSING, Facts, Table, counted, number

Summary = dict[str, Any]

MOST_ROWS = 12


def overview(title: str, summary: Summary) -> Facts:
    """The few lines that say what a recording is. `summary` is from `summarise`."""
    trials, units = summary["trials"], summary["units"]
    segments = counted(len(summary["segments"]), "segment")
    facts = {
        "duration": f"{summary['duration']:.6g} s in {segments}",
        "units": _units(summary) if units else "none",
    }
    if summary["silent_units"]:
        facts["silent units"] = listing(summary["silent_units"])
    if summary["bin_size"] is not None:
        facts["stored as"] = f"counts in bins of {summary['bin_size'] * 1000:g} ms"
    moving = [each for each in summary["signals"] if each["name"] in ("position", "velocity")]
    facts["behaviour"] = "; ".join(map(_behaviour, moving)) or "none"
    facts["trials"] = "none"
    if trials["count"]:
        facts["trials"] = f"{trials['count']:,}, median {number(trials['median_duration'])} s"
        facts["trials"] += f", {counted(trials['n_targets'], 'target')}" * bool(trials["n_targets"])
    if summary["epochs"]:
        facts["epochs"] = listing(
            f"{e['label']} ({e['duration']:.4g} s)" for e in summary["epochs"]
        )
    facts["gaps"] = str(len(_gap_rows(summary)) or "none")
    return Facts(title, facts)


def _units(summary: Summary) -> str:
    text = f"{len(summary['units']):,}, with {counted(summary['n_spikes'], 'spike')}"
    if rates := [unit["rate"] for unit in summary["units"] if unit["rate"] is not None]:
        text += f"; median {median(rates):.1f} Hz, from {min(rates):.1f} to {max(rates):.1f}"
    return text


def _behaviour(signal: Summary) -> str:
    unit = "without a unit" if signal["unit"] == "dimensionless" else f"in {signal['unit']}"
    rate = f" at {signal['rate']:.4g} Hz" if signal["rate"] else ""
    return f"{signal['n_channels']}-D {signal['name']} {unit}{rate}"


def inventory(summary: Summary, *, full: bool) -> list[Table]:
    """A table each of units, signals, events and gaps. Unless `full`, long ones are cut short."""
    units = [[u["id"], f"{u['n_spikes']:,}", number(u["rate"])] for u in summary["units"]]
    signals = [_signal_row(signal, full) for signal in summary["signals"]]
    unloaded = [[each["name"], number(each["rate"])] for each in summary["unloaded_channels"]]
    events = [[e["name"], _codes(e["codes"], full), f"{e['count']:,}"] for e in summary["events"]]
    about_signals = ["name", "channels", "unit", "columns", "rate (Hz)", "samples"]
    tables = [
        Table("Units", ["id", "spikes", "rate (Hz)"], units),
        Table("Signals", about_signals, signals, n_labels=3),
        Table("Analog channels, loaded when named", ["name", "rate (Hz)"], unloaded),
        Table("Events", ["name", "codes", "count"], events, n_labels=2),
        Table("Gaps", ["in", "from (s)", "to (s)"], _gap_rows(summary)),
    ]
    return [shortened(table, full) for table in tables if table.rows]


def _gap_rows(summary: Summary) -> list[list[str]]:
    """A row a gap, however many signals share it."""
    shared: dict[tuple[str, str], list[str]] = {}
    for gap in summary["gaps"]:
        shared.setdefault((f"{gap['start']:.3f}", f"{gap['stop']:.3f}"), []).append(gap["in"])
    return [[listing(names, 4), *span] for span, names in shared.items()]


def shortened(table: Table, full: bool, most: int = MOST_ROWS) -> Table:
    """The table's first rows, with a note of how many are left out."""
    rest = len(table.rows) - most
    if full or rest <= 0:
        return table
    note = f"and {rest:,} more, which --all lists"
    return Table(table.title, table.columns, table.rows[:most], [note], table.n_labels)


def _codes(codes: dict[str, int], full: bool) -> str:
    spelt = [f"{code} (×{count})" for code, count in codes.items()]
    return listing(spelt, len(spelt) if full else MOST_ROWS) if spelt else MISSING


def _signal_row(signal: Summary, full: bool) -> list[str]:
    names = signal["channels"]
    channels = listing(names, len(names) if full else 4) if names else MISSING
    sizes = [str(signal["n_channels"]), number(signal["rate"]), f"{signal['n_samples']:,}"]
    return [signal["name"], channels, signal["unit"], *sizes]
