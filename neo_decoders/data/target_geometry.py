"""How the trials lie to their targets: the offset, the stays and the return."""

from collections.abc import Sequence

import numpy as np

from neo_decoders.data.behaviour_timeline import BehaviourTimeline

_FITTING_STEPS = 20


def target_paths(data: BehaviourTimeline) -> list[np.ndarray]:
    """(bins, dims) position less target, for each trial that has both."""
    if data.position is None or data.targets is None:
        return []
    position, aims = data.position.magnitude, zip(data.trials, data.targets.magnitude, strict=True)
    paths = (position[start:stop] - target for (start, stop), target in aims)
    return [path[known] for path in paths if (known := np.isfinite(path).all(axis=1)).any()]


def usual_reach(paths: Sequence[np.ndarray]) -> float:
    """The median of how far a trial gets from where it began."""
    return float(np.median([np.linalg.norm(path - path[0], axis=1).max() for path in paths]))


def usual_miss(paths: Sequence[np.ndarray]) -> float:
    """The median of how near a trial comes to its target."""
    return float(np.median([np.linalg.norm(_nearest(path)) for path in paths]))


def reach_targets(paths: Sequence[np.ndarray], within: float = 1.0) -> bool:
    """Whether most trials come `within` this many usual reaches of their targets."""
    return bool(paths) and usual_miss(paths) <= within * usual_reach(paths)


def include_return(paths: Sequence[np.ndarray]) -> bool:
    """Whether most trials reach their targets, and have left them well behind when they end."""
    if not reach_targets(paths, within=0.25):
        return False
    return bool(np.median([np.linalg.norm(path[-1]) for path in paths]) > usual_reach(paths) / 2)


def find_offset(paths: Sequence[np.ndarray]) -> np.ndarray:
    """(dims,) what to add to the position for the trials to come nearest to their targets.

    It starts from the mean difference, and then centres the nearest points again and again. A hand
    that falls short of targets all round it therefore adds nothing.
    """
    offset = -np.mean([path.mean(axis=0) for path in paths], axis=0)
    for _ in range(_FITTING_STEPS):
        misses = np.array([_nearest(path + offset) for path in paths])
        sizes = np.linalg.norm(misses, axis=1)
        offset = offset - misses[sizes <= 3 * np.median(sizes)].mean(axis=0)
    return offset


def stays(inside: np.ndarray) -> np.ndarray:
    """(stays, 2) the start and stop of each run of bins in the window."""
    return np.flatnonzero(np.diff(np.r_[False, inside, False])).reshape(-1, 2)


def _nearest(path: np.ndarray) -> np.ndarray:
    return path[np.linalg.norm(path, axis=1).argmin()]
