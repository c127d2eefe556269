"""Any decoded variable against time, beside the true one."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import Time, unit_name
from neo_decoders.data.variables import Variable, default_channels
from neo_decoders.errors import check_choice
from neo_decoders.plots.canvas import legend_above, new_axes, tidy
from neo_decoders.plots.excerpt import Excerpt, true_values
from neo_decoders.plots.names import legend_label, line_label
from neo_decoders.plots.style import TRUTH, color_for, distinct_colors, plain, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LETTERS_AN_INCH = 13


def plot_traces(
    decoded: Decoded,
    data: Any = None,
    *,
    variable: str = "position",
    channels: Sequence[str] | None = None,
    start: Time = "0 s",
    duration: Time | None = None,
    label: str | None = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """An estimate against time, with its 95% interval, the true values and shaded epochs.

    An angle that wraps leaves the axes at one edge and comes back at the other.

    Parameters
    ----------
    data
        The recording that was decoded, for the true values.
    variable
        Any of ``decoded.variables``, or ``"acceleration"`` where the decoder gives it. Without
        movement the default is the first variable.
    channels
        The names of the channels to draw. By default all.
    start, duration
        The part to draw, in recorded time from the first bin. By default all of it.
    label
        The decoder's name in the legend, which also sets its colour.
    axes
        One for each channel. With fewer, the first channels are drawn.
    """
    about = described(decoded, variable)
    columns = _columns(about, channels)
    values, truth = decoded.values(about.name), true_values(decoded, data, about.name)
    bounds = decoded.interval(about.name) if about.name in decoded.covariances else ()
    part, name = Excerpt(decoded, start, duration), label or decoded.decoder or "decoded"
    if axes is None:
        axes = new_axes(len(columns), size=(9, 0.8 + 1.7 * len(columns)))
    panels = list(np.ravel(np.asarray(axes, dtype=object)))[: len(columns)]
    with distinct_colors([name]):
        color, line = color_for(name), line_label(name, decoded)
        for column, ax in zip(columns, panels, strict=False):
            if truth is not None:
                true = part.of(truth[:, column])
                _draw(ax, about, part.times, true, color=TRUTH, lw=1.1, label="true")
            series = [part.of(each[:, column]) for each in (values, *bounds)]
            _draw(ax, about, part.times, *series, color=color, label=line)
            part.shade_epochs(ax, bottom=0, alpha=0.09)
            part.shade_epochs(ax, bottom=0.96, alpha=1)
            _finish(ax, about, about.channels[column])
    panels[-1].set_xlabel("time (s)")
    legend_above(panels[0], {line: legend_label(name, decoded)})
    return panels


def described(decoded: Decoded, variable: str) -> Variable:
    """The unit and channels of what `plot_traces` draws for that name."""
    found = decoded.variables
    if decoded.acceleration is not None:
        unit = unit_name(decoded.acceleration)
        found["acceleration"] = Variable("acceleration", unit, found["velocity"].channels)
    if variable == "position" and variable not in found:
        return next(iter(found.values()))
    if variable == "acceleration" and variable not in found:
        raise ValueError(
            f"{decoded.decoder or 'This decoder'} gives no acceleration. Use one that has it in "
            "its state, such as kalman."
        )
    check_choice("variable", variable, found)
    return found[variable]


def _columns(about: Variable, channels: Sequence[str] | None) -> list[int]:
    wanted = [channels] if isinstance(channels, str) else list(channels or about.channels)
    for channel in wanted:
        check_choice(f"channel of {about.name}:", channel, about.channels)
    return [about.channels.index(channel) for channel in wanted]


def _draw(
    ax: Axes, about: Variable, times: np.ndarray, line: np.ndarray, *band: np.ndarray, **style: Any
) -> None:
    """A line, and any band between two bounds around it."""
    offsets = np.reshape([bound - line for bound in band], (len(band), len(line)))
    if about.circular:
        times, line, offsets = _through_the_edges(about, times, about.wrap(line), offsets)
    ax.plot(times, line, **style)
    if band:
        shade = {"color": style["color"], "alpha": 0.25, "lw": 0, "label": "95% interval"}
        for turn in (-about.period, 0, about.period) if about.period else (0,):
            ax.fill_between(times, *(line + turn + offsets), **shade)


def _through_the_edges(
    about: Variable, times: np.ndarray, angles: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each step across the ends of the range as two: one that leaves, and one that comes back."""
    steps = about.difference(angles[1:], angles[:-1])
    before = np.flatnonzero(np.abs(np.diff(angles)) > np.asarray(about.period) / 2)
    after = before + 1
    places, rows = np.repeat(after, 3), np.c_[after, before, before].ravel()
    gap = np.full(len(before), np.nan)
    added = np.c_[angles[before] + steps[before], gap, angles[after] - steps[before]].ravel()
    once = np.where(np.arange(len(rows)) % 3, np.nan, offsets[:, rows])  # no band is shaded twice
    return (
        np.insert(times, places, times[rows]),
        np.insert(angles, places, added),
        np.insert(offsets, places, once, axis=1),
    )


def _finish(ax: Axes, about: Variable, channel: str) -> None:
    room = int(np.clip(_LETTERS_AN_INCH * ax.bbox.height / ax.figure.dpi, 8, 24))
    title = with_unit(_channel_title(about, channel), about.units)
    lines = textwrap.wrap(title, room, break_long_words=False, break_on_hyphens=False)
    ax.set_ylabel("\n".join(map(plain, lines)))
    ax.margins(x=0, y=0.08)
    if about.wraps_at is not None and about.period is not None:
        ticks = about.wraps_at + about.period * np.linspace(0, 1, 5)
        ax.set_yticks(ticks, [_angle_label(tick, about.unit) for tick in ticks])
        ax.set_ylim(ticks[0], ticks[-1])
    tidy(ax)


def _channel_title(about: Variable, channel: str) -> str:
    """``x position`` for an axis, ``emg: FCR`` for a channel with a name of its own."""
    if about.name.lower() in channel.lower():
        return channel
    is_axis = channel in default_channels("position", len(about.channels))
    return f"{channel} {about.name}" if is_axis else f"{about.name}: {channel}"


def _angle_label(angle: float, unit: str) -> str:
    quarters = angle / (np.pi / 2)
    if unit == "rad" and np.isclose(quarters, round(quarters)) and -2 <= round(quarters) <= 4:
        return ("−π", "−π/2", "0", "π/2", "π", "3π/2", "2π")[round(quarters) + 2]
    return f"{angle:.4g}".replace("-", "−")
