"""Adding an estimate's signals to the Block that it was made from."""

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import format_time, magnitude

PREFIX = "decoded_"


def add_to_block(estimate: neo.Block, block: neo.Block) -> neo.Block:
    """Move each signal of `estimate` into the Segment of `block` that holds its time.

    The signals take the estimate's annotations. They lose their role as behaviour, so that the
    Block bins as it did before. If any stretch has no Segment, nothing is added.
    """
    if not isinstance(block, neo.Block):
        raise ValueError(f"block is a {type(block).__name__}. Give the Block that was decoded.")
    homes = _homes(estimate, block)
    for stretch, home in zip(estimate.segments, homes, strict=True):
        for signal in stretch.analogsignals:
            signal.name = PREFIX + signal.name
            signal.annotations.pop("role", None)
            signal.annotate(**estimate.annotations)
            home.analogsignals.append(signal)
    return block


def _homes(estimate: neo.Block, block: neo.Block) -> list[neo.Segment]:
    """The Segment of each stretch. Where clocks overlap, their order and their lengths decide."""
    segments, stretches = list(block.segments), list(estimate.segments)
    spans = np.array([_span(segment) for segment in segments]).reshape(-1, 2)
    own = np.array([_span(stretch) for stretch in stretches])
    slack = magnitude(stretches[0].analogsignals[0].sampling_period, pq.s).item()
    overhangs = (own[:, None] - spans) * [-1, 1]  # (stretches, segments, 2), at the start and stop
    holds = (overhangs <= slack).all(axis=2)
    if (holds.sum(axis=1) == 1).all():
        return [segments[place] for place in holds.argmax(axis=1)]
    fills = holds & (overhangs >= -slack).all(axis=2)
    fills[0] |= holds[0] & (overhangs[0, :, 1] >= -slack)  # a split may cut the outer stretches
    fills[-1] |= holds[-1] & (overhangs[-1, :, 0] >= -slack)
    for fits in (holds, fills):
        firsts = range(len(segments) - len(stretches) + 1)
        if len(found := [first for first in firsts if fits.diagonal(first).all()]) == 1:
            return segments[found[0] :][: len(stretches)]
    doubtful = np.argmax(holds.sum(axis=1) != 1)
    raise ValueError(
        f"{holds[doubtful].sum()} Segments of the Block hold the stretch that starts at "
        f"{format_time(own[doubtful, 0])}. Give the Block that was decoded, cut down to the "
        "decoded Segments if their clocks overlap, or call to_neo() without one."
    )


def _span(segment: neo.Segment) -> tuple[float, float]:
    if segment.t_start is None:
        return np.nan, np.nan
    return magnitude(segment.t_start, pq.s).item(), magnitude(segment.t_stop, pq.s).item()
