"""Which series are position and velocity, when the user has not said."""

import re
from collections import defaultdict
from typing import NamedTuple

from neo_decoders.io.nwb.catalogue import Catalogue
from neo_decoders.messages import listing

_PREFERRED = ("", "hand", "cursor", "finger")
_OF_EYES = re.compile("eye|gaze|pupil|saccade|fixation")
_OF_TARGETS = re.compile("target|tgt|goal|decoded")
_NOT_MOVEMENT = re.compile(f"{_OF_EYES.pattern}|{_OF_TARGETS.pattern}|joint|muscle|direction")
_WORDS = {"position": r"(position|pos|kinematics)$", "velocity": r"(kinematics)?(velocity|vel)$"}
_NOT_POSITION = re.compile("vel|acc|speed")
_OTHER_COLUMNS = {
    "position": re.compile("vel|velocity|v[xyz]|speed|acc|accel|acceleration"),
    "velocity": re.compile("pos|position|speed|acc|accel|acceleration"),
}
_AXIS = re.compile(r"(^|[\W_])[xyzXYZ]$|(?<=[a-z])[XYZ]$|^[xyzXYZ][\W_]")


class Track(NamedTuple):
    """What is tracked, such as ``"hand"``, and the series or columns that hold it."""

    subject: str
    names: list[str]


def default_track(catalogue: Catalogue, taken: set[str | None]) -> tuple[str, Track] | None:
    """The role and track of the hand, else of the cursor or a finger, else the only one there is.

    Series whose paths are `taken` for something else are passed over.
    """
    for role in _WORDS:
        tracks = [each for each in tracks_of(catalogue, role) if taken.isdisjoint(each.names)]
        ranked = ([each for each in tracks if each.subject == best] for best in _PREFERRED)
        tracks = next(filter(None, ranked), tracks)
        if len(tracks) == 1:
            return role, tracks[0]
        if tracks:
            shown = listing(_describe(catalogue, each) for each in tracks)
            catalogue.notes.append(
                f"The {role} could be any of {shown}, so none was chosen. Name one with {role}=."
            )
            break
    return None


def _describe(catalogue: Catalogue, track: Track) -> str:
    known = (catalogue.describe(name) if name in catalogue.parts else name for name in track.names)
    return " and ".join(known)


def tracks_of(catalogue: Catalogue, role: str) -> list[Track]:
    """Everything that may be of this role. Series such as ``hand_x`` and ``hand_y`` are one."""
    tracks, axes = [], defaultdict(list)
    for path in catalogue.parts:
        folder, _, name = path.rpartition("/")
        subject = None if catalogue.is_column(path) else _subject(catalogue, path, role)
        if subject is None:
            continue
        if catalogue.width(path) == 1 and _AXIS.search(name):
            axes[folder, subject].append(path)
        elif (track := _moving_columns(catalogue, Track(subject, [path]), role)).names:
            tracks.append(track)
    return tracks + [Track(subject, sorted(paths)) for (_, subject), paths in axes.items()]


def is_of_eyes_or_targets(catalogue: Catalogue, path: str) -> bool:
    """Whether a series is something that the subject looked with or at, going by its place."""
    containers = map(catalogue.parts[path][0].get_ancestor, ("EyeTracking", "PupilTracking"))
    own = "/".join(path.lower().split("/")[-2:])
    is_named = _OF_EYES.search(path.lower()) or _OF_TARGETS.search(own)
    return bool(is_named) or any(each is not None for each in containers)


def _plain(name: str) -> str:
    """A name in lower case, without its axis or its punctuation."""
    return re.sub(r"[\W_]", "", _AXIS.sub("", name).lower())


def _subject(catalogue: Catalogue, path: str, role: str) -> str | None:
    """What a series tracks (``"hand"`` for ``hand_pos``), or None if it is not of this role."""
    *_, container, name = map(_plain, path.split("/"))
    name = container if name in ("", "spatialseries", "timeseries") else name
    subject, named = re.subn(_WORDS[role], "", name)
    stored = catalogue.parts[path]
    is_other = stored[0].get_ancestor("CompassDirection") is not None
    is_other |= is_of_eyes_or_targets(catalogue, path)
    if is_other or _NOT_MOVEMENT.search(f"{container} {name}"):
        return None
    spatial = all(each.neurodata_type == "SpatialSeries" for each in stored)
    unnamed_position = role == "position" and spatial and not _NOT_POSITION.search(name)
    return subject if named or unnamed_position else None


def _moving_columns(catalogue: Catalogue, whole: Track, role: str) -> Track:
    """A track without its columns of eyes, targets and the like, or of a cursor beside the hand."""
    [path] = whole.names
    columns = catalogue.columns(path)
    if len(columns) == 1:
        return whole
    kept = [column for column in columns if _may_be(role, column)]
    if any("hand" in _words(column) for column in kept):
        kept = [column for column in kept if "cursor" not in _words(column)]
    if len(kept) == len(columns):
        return whole
    return Track(whole.subject, [f"{path}/{column}" for column in kept])


def _may_be(role: str, column: str) -> bool:
    of_other_role = any(map(_OTHER_COLUMNS[role].fullmatch, _words(column)))
    return not (of_other_role or _NOT_MOVEMENT.search(column.lower()))


def _words(name: str) -> list[str]:
    """``hand_x`` and ``handX`` are both hand and x."""
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)]
