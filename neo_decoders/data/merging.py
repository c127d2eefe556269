"""Adding an estimate's signals to the Block that it was made from."""

import neo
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
    """The Segment of each stretch. Where Segments' clocks overlap, their order decides."""
    segments, homes = list(block.segments), []
    in_step = len(segments) == len(estimate.segments)
    for number, stretch in enumerate(estimate.segments):
        found = [segment for segment in segments if _holds(segment, stretch)]
        if in_step and any(segment is segments[number] for segment in found):
            found = [segments[number]]
        if len(found) != 1:
            raise ValueError(
                f"{len(found)} Segments of the Block hold the stretch that starts at "
                f"{format_time(_span(stretch)[0])}. Give the Block that was decoded, or call "
                "to_neo() without one."
            )
        homes.append(found[0])
    return homes


def _holds(segment: neo.Segment, stretch: neo.Segment) -> bool:
    if segment.t_start is None:
        return False
    (first, last), (start, stop) = _span(segment), _span(stretch)
    slack = magnitude(stretch.analogsignals[0].sampling_period, pq.s).item()
    return first - slack <= start and stop <= last + slack


def _span(segment: neo.Segment) -> tuple[float, float]:
    return magnitude(segment.t_start, pq.s).item(), magnitude(segment.t_stop, pq.s).item()
