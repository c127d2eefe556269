"""The truth less the estimate, in the band that the decoder expects (Wu et al. 2004, Figure 5)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import Time
from neo_decoders.plots.canvas import legend_above, new_axes, tidy
from neo_decoders.plots.excerpt import Excerpt, true_values
from neo_decoders.plots.names import legend_label
from neo_decoders.plots.style import TRUTH, color_for, plain, with_unit
from neo_decoders.plots.traces import described

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    With the estimate taken away, it is plain when the truth leaves the band. The arguments are as
    in `plot_traces`.
    """
    about = described(decoded, variable)
    values, truth = decoded.values(about.name), true_values(decoded, data, about.name)
    if truth is None:
        raise ValueError(f"The data has no {about.name}. Give the recording that was decoded.")
    errors = about.difference(truth, values.magnitude)
    reach = decoded.interval(about.name)[1] - values if about.name in decoded.covariances else None
    part, name = Excerpt(decoded, start, duration), label or decoded.decoder or "decoded"
    if axes is None:
        axes = new_axes(len(about.channels), size=(9, 0.8 + 1.7 * len(about.channels)))
    panels = list(np.ravel(np.asarray(axes, dtype=object)))[: len(about.channels)]
    for column, ax in enumerate(panels):
        ax.axhline(0, color=color_for(name), lw=1, label=legend_label(name, decoded))
        ax.plot(part.times, part.of(errors[:, column]), color=TRUTH, lw=1, label="true")
        if reach is not None:
            band, shade = part.of(reach[:, column]), {"alpha": 0.25, "label": "95% interval"}
            ax.fill_between(part.times, -band, band, color=color_for(name), lw=0, **shade)
        ax.set_ylabel(plain(with_unit(f"{about.channels[column]}: true − decoded", about.units)))
        ax.margins(x=0)
        tidy(ax)
    panels[-1].set_xlabel("time (s)")
    legend_above(panels[0])
    return panels
