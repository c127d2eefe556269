"""The decoded path beside the true one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from neo_decoders.data.behaviour_timeline import BehaviourTimeline
from neo_decoders.data.binning import as_binned
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import Time, in_unit
from neo_decoders.plots.canvas import legend_above, new_axes, tidy
from neo_decoders.plots.excerpt import Excerpt, true_values
from neo_decoders.plots.names import legend_label, line_label
from neo_decoders.plots.style import TRUTH, color_for, plain, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 4


def has_path(data: BehaviourTimeline) -> bool:
    """Whether there is a position that lies in a plane: angles that wrap do not."""
    is_flat = data.position is not None and not data.variables["position"].circular
    return is_flat and data.values("position").shape[1] > 1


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
        raise ValueError("A path needs a position in two dimensions or more. Use plot_traces.")
    data = None if data is None else as_binned(data, decoded.bin_size)
    part, name = Excerpt(decoded, start, duration), label or decoded.decoder or "decoded"
    ax = ax or new_axes(size=(4.5, 4.5))[0]
    if (truth := true_values(decoded, data, "position")) is not None:
        ax.plot(*part.of(truth[:, :2]).T, color=TRUTH, lw=1.1, label="true")
    path = Excerpt(decoded, start, duration, resets=True).of(decoded.position[:, :2]).T
    ax.plot(*path, color=color_for(name), lw=1.3, label=line_label(name, decoded))
    if data is not None and data.targets is not None:
        shown = (data.trials[:, 1] > part.bins.start) & (data.trials[:, 0] < part.bins.stop)
        targets = in_unit(data.targets, decoded.position, "The targets")[shown, :2]
        ax.plot(*targets.T, "s", ms=9, mfc="none", mec="#777777", label="targets")
    across, up, *_ = map(plain, decoded.variables["position"].channels)
    ax.set(xlabel=with_unit(across, decoded.position), ylabel=with_unit(up, decoded.position))
    ax.locator_params("x", nbins=_MOST_TICKS)  # labels such as −0.025 are wide
    ax.set_aspect("equal", adjustable="datalim")
    legend_above(tidy(ax), {line_label(name, decoded): legend_label(name, decoded)})
    return ax
