"""Which of MNE's channels are neural data, and which make up each variable."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import quantities as pq

from neo_decoders.data.conventions import axis_names_in
from neo_decoders.data.features import KINDS
from neo_decoders.data.units import magnitude, parse_unit, unit_name
from neo_decoders.data.variables import MOVEMENT, check_names
from neo_decoders.errors import check_choice, listing, unknown_name
from neo_decoders.interop.assembly import Stated
from neo_decoders.interop.mne_export import FIFF_UNITS
from neo_decoders.io.options import Names, as_names, as_sources

_MOVEMENT_CHANNEL = re.compile(r"(true_)?(position|velocity)(_std)?_[xyz]\d*")
_NEURAL_TYPES = {"eeg", "ecog", "seeg", "dbs", "mag", "grad", "csd", "hbo", "hbr"}


class Role(NamedTuple):
    """The channels of one signal, what turns their samples into `unit`, and its other keywords."""

    channels: list[str]
    unit: pq.Quantity
    scale: float
    notes: dict[str, Any]


def variable_roles(
    recording: Any, movement: dict[str, Any], behaviour: Any, stated: Stated, legend: Mapping
) -> dict[str, Role]:
    """Each variable that was named, or else that the channels' names or the legend show."""
    known, present = legend.get("variables", {}), set(recording.ch_names)
    listed = {name: [c for c in each["channels"] if c in present] for name, each in known.items()}
    wanted = {} if behaviour is None else as_sources(behaviour)
    check_names(wanted, movement)
    sources = {name: listed.get(name) or axis_names_in(name, present) for name in MOVEMENT}
    sources |= listed if behaviour is None else {}
    for name, source in (movement | wanted).items():
        if source is not None:
            is_listed = source == name and listed.get(name)
            sources[name] = listed[name] if is_listed else _named(recording, source, name)
    sources = {name: channels for name, channels in sources.items() if channels}
    stated.check(sources)
    roles = {name: _role(recording, name, each, stated, known) for name, each in sources.items()}
    if "velocity" in roles and unit_name(roles["velocity"].unit) == "dimensionless":
        length = roles["position"].unit if "position" in roles else pq.dimensionless
        factor = roles["position"].scale if "position" in roles else 1.0
        roles["velocity"] = roles["velocity"]._replace(unit=length / pq.s, scale=factor)
    return roles


def _role(recording: Any, name: str, channels: list[str], stated: Stated, known: Mapping) -> Role:
    """A stated unit is that of the samples. Samples that `to_mne` wrote go back from SI units."""
    entries = (each for each in known.values() if set(channels) <= set(each["channels"]))
    own: Mapping[str, Any] = next(entries, {})
    unit, scale = stated.unit(name), 1.0
    if unit is None and own:
        unit = parse_unit(own["units"])
        scale = magnitude(unit.simplified.units, unit).item()
    if unit is None:
        unit = _channel_unit(recording, channels, name)
    names = [own["channels"][each] for each in channels] if own else channels
    is_named = own or name not in MOVEMENT
    return Role(channels, unit, scale, stated.notes(name, names if is_named else None, own))


def _channel_unit(recording: Any, channels: list[str], name: str) -> pq.Quantity:
    """The unit that all the channels have. Volts are only the signal of a movement's sensor."""
    from mne.io.constants import FIFF

    codes = {each["unit"] for each in recording.info["chs"] if each["ch_name"] in channels}
    usable = {"position": ("FIFF_UNIT_M", "FIFF_UNIT_RAD"), "velocity": ()}.get(name, FIFF_UNITS)
    found = (FIFF_UNITS[code] for code in usable if codes == {getattr(FIFF, code)})
    return next(found, pq.dimensionless)


def neural_role(
    recording: Any, wanted: Names | None, kind: str | None, variables: Mapping, legend: Mapping
) -> Role | None:
    """The channels to decode from. None if there is only behaviour."""
    behaviour = {channel for role in variables.values() for channel in role.channels}
    channels = _neural(recording, wanted, behaviour, legend)
    if shared := behaviour.intersection(channels):
        raise ValueError(
            f"counts includes {listing(sorted(shared))}, which is the movement to be decoded. "
            "Leave it out."
        )
    if not channels and (wanted is not None or not behaviour):
        raise ValueError(
            f"There are no channels to decode from among {listing(recording.ch_names)}. Name some "
            "with counts=."
        )
    notes = dict(legend.get("counts", {}))
    if kind is not None:
        check_choice("kind", kind, KINDS)
        notes = notes if notes.get("kind") == kind else {"kind": kind}
    unit = parse_unit(notes.pop("units", ""))
    return Role(channels, unit, 1.0, notes) if channels else None


def _neural(recording: Any, wanted: Names | None, behaviour: set, legend: Mapping) -> list[str]:
    known = legend.get("variables", {})
    listed = {channel for each in known.values() for channel in each["channels"]}
    beside = tuple(f"{name}_std" for name in known)
    taken = behaviour | listed | {f"true_{channel}" for channel in listed}
    taken |= {
        n for n in recording.ch_names if _MOVEMENT_CHANNEL.fullmatch(n) or n.startswith(beside)
    }
    if wanted is not None:
        return _named(recording, wanted, "counts", taken)
    types = _good_types(recording, taken)
    found = [name for name, kind in types.items() if kind in _NEURAL_TYPES]
    return found or [name for name, kind in types.items() if kind == "misc"]


def _good_types(recording: Any, taken: Any) -> dict[str, str]:
    types = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    return {name: kind for name, kind in types if name not in {*taken, *recording.info["bads"]}}


def _named(recording: Any, words: Names, role: str, taken: Any = ()) -> list[str]:
    """Channels by name, or by type. A type leaves out those that are bad or `taken`."""
    good, types, found = _good_types(recording, taken), set(recording.get_channel_types()), []
    for word in as_names(words, role):
        if word not in recording.ch_names and word not in types:
            raise unknown_name(f"channel or type for {role}:", word, [*types, *recording.ch_names])
        found += [word] if word in recording.ch_names else [n for n in good if good[n] == word]
    return list(dict.fromkeys(found))
