"""What MNE's channels have no place for: which variable each belongs to, and in which unit.

It is a line of JSON at the end of ``info["description"]``, which cropping, epoching and FIF files
all keep.
"""

import json
from typing import Any

_MARK = "neo_decoders: "


def described(description: str | None, legend: dict[str, Any]) -> str | None:
    """`description` with the legend after it, if there is any."""
    lines = [description, legend and _MARK + json.dumps(legend)]
    return "\n".join(line for line in lines if line) or None


def read_description(description: str | None) -> tuple[str | None, dict[str, Any]]:
    """The description as it was, and the legend.

    The legend has ``counts``, the unit and annotations of the neural data, and ``variables``: for
    each, its ``units``, whether it is ``circular``, and its ``channels`` by their names in MNE.
    """
    text, mark, rest = (description or "").rpartition(_MARK)
    try:
        legend = json.loads(rest.partition("\n")[0]) if mark else None
    except ValueError:
        legend = None
    return (text.strip() or None, legend) if isinstance(legend, dict) else (description, {})
