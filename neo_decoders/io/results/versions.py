"""The versions of exported results, and the way from each to the present one.

Version 1 held position and velocity alone. Version 2 lists its variables, and adds acceleration,
targets and how the estimate came about.
"""

import json
from pathlib import Path
from typing import Any

from neo_decoders.data.variables import MOVEMENT, default_channels

FORMAT_VERSION = 2
FLAGS = ("smoothed", "seen_in_training", "integrated")


def check_version(version: Any, path: Path) -> None:
    """Refuse a file that is no result, or is in a later format than this release knows."""
    if version is None:
        raise ValueError(
            f"{path} is not a decoded result: it has no format_version. Give a file that "
            "write_decoded wrote; a recording is opened with read."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {version!r:.20}, and this release reads up to version "
            f"{FORMAT_VERSION}. Update neo_decoders."
        )


def facts_from_json(text: Any, path: Path) -> dict[str, Any]:
    """The facts of a format that keeps them as JSON, once their version has been checked."""
    try:
        facts = dict(json.loads(text))
    except (TypeError, ValueError):
        facts = {}
    check_version(facts.get("format_version"), path)
    return facts


def variable_keys(facts: dict[str, Any]) -> list[str]:
    """The names under which a result of any version stores its variables."""
    return [entry["key"] for entry in facts["variables"]] if "variables" in facts else [*MOVEMENT]


def from_version_1(facts: dict[str, Any], dims: int) -> dict[str, Any]:
    """The facts of version 2 for a result of version 1 whose movement has `dims` axes."""
    variables = [
        {
            "key": name,
            "name": name,
            "unit": facts[f"{name}_unit"],
            "channels": list(default_channels(name, dims)),
            "wraps_at": None,
        }
        for name in MOVEMENT
    ]
    return facts | dict.fromkeys(FLAGS, False) | {"format_version": 2, "variables": variables}


def changed(path: Path | None, cause: str) -> ValueError:
    """The error for a file whose parts do not fit together."""
    return ValueError(
        f"{path} was cut or changed after it was written: {cause}. Use the original, or write it "
        "again."
    )
