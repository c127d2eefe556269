"""An estimate beside the truth: its traces, path, residuals and mode probabilities."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from neo_decoders.analysis.activity import labels_in
from neo_decoders.data.binned import Binned
from neo_decoders.data.binning import as_binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.timeline import BehaviourTimeline, backward_difference, spans
from neo_decoders.data.units import Time, in_unit, seconds, unit_name
from neo_decoders.data.variables import Variable, default_channels
from neo_decoders.evaluation.scoring import matched_channels
from neo_decoders.exceptions import InputError
from neo_decoders.messages import check_choice
from neo_decoders.notes import collect
from neo_decoders.plots.labels import (
    escape,
    legend_label,
    line_label,
    with_unit,
)
from neo_decoders.plots.style import (
    TRUTH,
    color_for,
    despine,
    distinct_colors,
    legend_above,
    new_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LINES = 8
"""More modes than this are drawn as an image."""

_MOST_PATH_TICKS = 4
_LETTERS_PER_INCH = 13  # of an axis label, set by hand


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
    spec = variable_to_draw(decoded, variable)
    columns = _columns(spec, channels)
    values, truth = decoded.values(spec.name), _true_values(decoded, data, spec.name)
    bounds = decoded.interval(spec.name) if spec.name in decoded.covariances else ()
    part, name = _Excerpt(decoded, start, duration), label or decoded.decoder or "decoded"
    if axes is None:
        axes = new_axes(len(columns), size=(9, 0.8 + 1.7 * len(columns)))
    panels = list(np.ravel(np.asarray(axes, dtype=object)))[: len(columns)]
    with distinct_colors([name]):
        color, line = color_for(name), line_label(name, decoded)
        for column, ax in zip(columns, panels, strict=False):
            if truth is not None:
                true = part.of(truth[:, column])
                _draw(ax, spec, part.times, true, color=TRUTH, lw=1.1, label="true")
            series = [part.of(each[:, column]) for each in (values, *bounds)]
            _draw(ax, spec, part.times, *series, color=color, label=line)
            part.shade_epochs(ax, bottom=0, alpha=0.09)
            part.shade_epochs(ax, bottom=0.96, alpha=1)
            _finish(ax, spec, spec.channels[column])
    panels[-1].set_xlabel("time (s)")
    legend_above(panels[0], {line: legend_label(name, decoded)})
    return panels


def plot_paths(
    decoded: Decoded,
    data: Any = None,
    *,
    start: Time = "0 s",
    duration: Time | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The decoded path in the plane of its first two axes, over the true one and the targets.

    The parameters are those of `plot_traces`.
    """
    if decoded.position is None or not has_path(decoded):
        raise InputError(
            "A path needs a position in two dimensions or more. Use plot_traces.", option="decoded"
        )
    data = None if data is None else as_binned(data, decoded.bin_size)
    part, name = _Excerpt(decoded, start, duration), label or decoded.decoder or "decoded"
    ax = ax or new_axes(size=(4.5, 4.5))[0]
    if (truth := _true_values(decoded, data, "position")) is not None:
        ax.plot(*part.of(truth[:, :2]).T, color=TRUTH, lw=1.1, label="true")
    path = _Excerpt(decoded, start, duration, resets=True).of(decoded.position[:, :2]).T
    ax.plot(*path, color=color_for(name), lw=1.3, label=line_label(name, decoded))
    if data is not None and data.targets is not None:
        shown = (data.trials[:, 1] > part.bins.start) & (data.trials[:, 0] < part.bins.stop)
        ax.plot(
            *_targets(decoded, data)[shown].T, "s", ms=9, mfc="none", mec="#777777", label="targets"
        )
    across, up, *_ = map(escape, decoded.variables["position"].channels)
    ax.set(xlabel=with_unit(across, decoded.position), ylabel=with_unit(up, decoded.position))
    ax.locator_params("x", nbins=_MOST_PATH_TICKS)  # labels such as −0.025 are wide
    ax.set_aspect("equal", adjustable="datalim")
    legend_above(despine(ax), {line_label(name, decoded): legend_label(name, decoded)})
    return ax


def plot_residuals(
    decoded: Decoded,
    data: Any,
    *,
    variable: str = "position",
    start: Time = "0 s",
    duration: Time | None = None,
    label: str | None = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """The true values less the estimate against time, in the estimate's 95% interval.

    With the estimate taken away, it is easy to see when the truth leaves the band, as in Figure 5
    of Wu et al. (2004). The arguments are as in `plot_traces`.
    """
    spec = variable_to_draw(decoded, variable)
    values, truth = decoded.values(spec.name), _true_values(decoded, data, spec.name)
    if truth is None:
        raise InputError(
            f"The data has no {spec.name}. Give the recording that was decoded.", option="data"
        )
    errors = spec.difference(truth, values.magnitude)
    half_width = (
        decoded.interval(spec.name)[1] - values if spec.name in decoded.covariances else None
    )
    part, name = _Excerpt(decoded, start, duration), label or decoded.decoder or "decoded"
    if axes is None:
        axes = new_axes(len(spec.channels), size=(9, 0.8 + 1.7 * len(spec.channels)))
    panels = list(np.ravel(np.asarray(axes, dtype=object)))[: len(spec.channels)]
    for column, ax in enumerate(panels):
        ax.axhline(0, color=color_for(name), lw=1, label=legend_label(name, decoded))
        ax.plot(part.times, part.of(errors[:, column]), color=TRUTH, lw=1, label="true")
        if half_width is not None:
            band, shade = part.of(half_width[:, column]), {"alpha": 0.25, "label": "95% interval"}
            ax.fill_between(part.times, -band, band, color=color_for(name), lw=0, **shade)
        ax.set_ylabel(escape(with_unit(f"{spec.channels[column]}: true − decoded", spec.units)))
        ax.margins(x=0)
        despine(ax)
    panels[-1].set_xlabel("time (s)")
    legend_above(panels[0])
    return panels


def plot_mode_probabilities(
    decoded: Decoded, *, start: Time = "0 s", duration: Time | None = None, ax: Axes | None = None
) -> Axes:
    """The probability of each mode against time, under a strip of the recording's epochs.

    Up to eight modes are stacked; more are drawn as an image. The parameters are those of
    `plot_traces`.
    """
    if decoded.mode_probabilities is None:
        raise InputError(
            f"{decoded.decoder or 'This decoder'} has no modes. Use a decoder that switches, such "
            "as switching_kalman or epoch_kalman.",
            option="decoded",
        )
    part = _Excerpt(decoded, start, duration)
    ax = ax or new_axes(size=(9, 2.4))[0]
    shares = part.of(decoded.mode_probabilities)
    with distinct_colors():
        if shares.shape[1] > MOST_LINES:
            _mode_image(ax, part.times, shares)
        else:
            _mode_stack(ax, part, shares, decoded.mode_names)
    ax.set_xlabel("time (s)")
    ax.margins(x=0)
    return despine(ax)


def variable_to_draw(decoded: Decoded, variable: str) -> Variable:
    """The name, unit and channels of what `plot_traces` draws for that name."""
    found = decoded.variables
    if decoded.acceleration is not None:
        unit = unit_name(decoded.acceleration)
        found["acceleration"] = Variable("acceleration", unit, found["velocity"].channels)
    if variable == "position" and variable not in found:
        return next(iter(found.values()))
    if variable == "acceleration" and variable not in found:
        raise InputError(
            f"{decoded.decoder or 'This decoder'} gives no acceleration. Use one that has it in "
            "its state, such as kalman.",
            option="variable",
        )
    check_choice("variable", variable, found)
    return found[variable]


def has_path(data: BehaviourTimeline) -> bool:
    """Whether there is a position that lies in a plane: angles that wrap do not."""
    is_planar = data.position is not None and not data.variables["position"].circular
    return is_planar and data.values("position").shape[1] > 1


def _true_values(decoded: Decoded, data: Any, variable: str) -> np.ndarray | None:
    """(bins, channels) what was recorded of a variable, in the estimate's unit and order.

    A channel that was not recorded is NaN.
    """
    if data is None:
        return None
    data, values = as_binned(data, decoded.bin_size), decoded.values(variable)
    if variable in data.variables:
        truth = data.values(variable)
    elif variable == "acceleration" and data.velocity is not None:
        change = backward_difference(data.velocity.magnitude, data.lengths, float(data.bin_size))
        truth = change * data.velocity.units / pq.s
    else:
        return None
    named = variable if variable in data.variables else "velocity"
    with collect("score"):
        columns = matched_channels(decoded.variables[named], data.variables[named])
    if len(truth) != len(values) or not columns:
        raise InputError(
            f"The estimate has shape {values.shape} and the true {variable} {truth.shape}. Give "
            "the same data that was decoded.",
            option="data",
        )
    found = np.full(values.shape, np.nan)
    found[:, [*columns]] = in_unit(truth, values, f"The true {variable}")[:, [*columns.values()]]
    return found


def _targets(decoded: Decoded, data: Binned) -> np.ndarray:
    """(trials, 2) the targets on the estimate's first two axes. The data's order may differ."""
    targets = in_unit(data.targets, decoded.values("position"), "The targets")
    if data.position is None:
        return targets[:, :2]
    with collect(hold=True):  # the true path has been matched in the same way
        columns = matched_channels(decoded.variables["position"], data.variables["position"])
    found = np.full((len(targets), 2), np.nan)
    for axis in (0, 1):
        if columns.get(axis, np.inf) < targets.shape[1]:
            found[:, axis] = targets[:, columns[axis]]
    return found


class _Excerpt:
    """The bins to draw, with NaNs put in so that no line bridges a gap or, if asked, a reset."""

    def __init__(
        self, decoded: Decoded, start: Time, duration: Time | None, *, resets: bool = False
    ) -> None:
        self._width = float(decoded.bin_size)
        first = round(seconds(start, "start", allow_zero=True) / self._width)
        if first >= len(decoded):
            raise InputError(
                f"start={start} is past the {len(decoded) * self._width:g} s that were decoded. "
                "Count it from the first decoded bin.",
                option="start",
            )
        length = len(decoded) if duration is None else seconds(duration, "duration") / self._width
        self.bins = slice(first, min(first + max(round(length), 1), len(decoded)))
        edges = spans(decoded.lengths)[:, 0]
        if resets and decoded.used_true_start:
            edges = np.union1d(edges, decoded.trials[:, 0])
        self._breaks = edges[(edges > first) & (edges < self.bins.stop)] - first
        self._starts, self._epochs = self._clock(decoded)[self.bins], decoded.epochs[self.bins]
        middles = self._starts + self._width / 2
        self.times = np.insert(middles, self._breaks, self._starts[self._breaks])

    def _clock(self, decoded: Decoded) -> np.ndarray:
        """The recording's times; or, if its clock restarts, the stretches laid end to end."""
        times = decoded.times.magnitude
        return times if (np.diff(times) > 0).all() else np.arange(len(times)) * self._width

    def of(self, values: Any) -> np.ndarray:
        """The rows of `values` that go with `times`."""
        return np.insert(np.asarray(values[self.bins], float), self._breaks, np.nan, axis=0)

    def shade_epochs(self, ax: Axes, *, bottom: float, alpha: float) -> bool:
        """Shade each epoch from `bottom` to the top of the axes, and say whether there were any."""
        changes = np.flatnonzero(self._epochs[1:] != self._epochs[:-1]) + 1
        firsts = np.union1d(np.r_[0, changes], self._breaks)
        widths = np.diff(firsts, append=len(self._epochs)) * self._width
        runs, labels = np.column_stack([self._starts[firsts], widths]), self._epochs[firsts]
        names = labels_in(labels[labels != ""])
        for name in names:
            ax.broken_barh(
                runs[labels == name].tolist(),
                (bottom, 1 - bottom),
                transform=ax.get_xaxis_transform(),
                facecolors=color_for(name),
                alpha=alpha,
                linewidth=0,
                zorder=0,
                label=escape(name),
            )
        return bool(names)


def _columns(spec: Variable, channels: Sequence[str] | None) -> list[int]:
    wanted = [channels] if isinstance(channels, str) else list(channels or spec.channels)
    for channel in wanted:
        check_choice(f"channel of {spec.name}:", channel, spec.channels)
    return [spec.channels.index(channel) for channel in wanted]


def _draw(
    ax: Axes, spec: Variable, times: np.ndarray, line: np.ndarray, *band: np.ndarray, **style: Any
) -> None:
    """A line, and any band between two bounds around it."""
    offsets = np.reshape([bound - line for bound in band], (len(band), len(line)))
    if spec.circular:
        times, line, offsets = _split_at_wraps(spec, times, spec.wrap(line), offsets)
    ax.plot(times, line, **style)
    if band:
        shade = {"color": style["color"], "alpha": 0.25, "lw": 0, "label": "95% interval"}
        for turn in (-spec.period, 0, spec.period) if spec.period else (0,):
            ax.fill_between(times, *(line + turn + offsets), **shade)


def _split_at_wraps(
    spec: Variable, times: np.ndarray, angles: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each step across the ends of the range as two: one that leaves, and one that comes back."""
    steps = spec.difference(angles[1:], angles[:-1])
    before = np.flatnonzero(np.abs(np.diff(angles)) > np.asarray(spec.period) / 2)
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


def _finish(ax: Axes, spec: Variable, channel: str) -> None:
    room = int(np.clip(_LETTERS_PER_INCH * ax.bbox.height / ax.figure.dpi, 8, 24))
    title = with_unit(_channel_title(spec, channel), spec.units)
    lines = textwrap.wrap(title, room, break_long_words=False, break_on_hyphens=False)
    ax.set_ylabel("\n".join(map(escape, lines)))
    ax.margins(x=0, y=0.08)
    if spec.wraps_at is not None and spec.period is not None:
        ticks = spec.wraps_at + spec.period * np.linspace(0, 1, 5)
        ax.set_yticks(ticks, [_angle_label(tick, spec.unit) for tick in ticks])
        ax.set_ylim(ticks[0], ticks[-1])
    despine(ax)


def _channel_title(spec: Variable, channel: str) -> str:
    """``x position`` for an axis, ``emg: FCR`` for a channel with a name of its own."""
    if spec.name.lower() in channel.lower():
        return channel
    is_axis = channel in default_channels("position", len(spec.channels))
    return f"{channel} {spec.name}" if is_axis else f"{spec.name}: {channel}"


def _angle_label(angle: float, unit: str) -> str:
    quarters = angle / (np.pi / 2)
    if unit == "rad" and np.isclose(quarters, round(quarters)) and -2 <= round(quarters) <= 4:
        return ("−π", "−π/2", "0", "π/2", "π", "3π/2", "2π")[round(quarters) + 2]
    return f"{angle:.4g}".replace("-", "−")


def _mode_stack(ax: Axes, part: _Excerpt, shares: np.ndarray, names: Sequence[str]) -> None:
    tops = np.cumsum(shares, axis=1)
    for name, top, share in zip(names, tops.T, shares.T, strict=True):
        label = escape(name or "unlabelled")
        ax.fill_between(part.times, top - share, top, color=color_for(name), lw=0, label=label)
    labelled = part.shade_epochs(ax, bottom=0.92, alpha=1)
    ax.set(ylabel="probability", ylim=(0, 1.14 if labelled else 1), yticks=[0, 0.5, 1])
    if labelled:
        ax.text(-0.008, 0.96, "epoch", transform=ax.transAxes, ha="right", va="center", size=8)
    legend_above(ax)


def _mode_image(ax: Axes, times: np.ndarray, shares: np.ndarray) -> None:
    modes = np.arange(shares.shape[1])
    mesh = ax.pcolormesh(times, modes, shares.T, cmap="Greys", vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="probability", pad=0.01)
    ax.set_ylabel("mode")
