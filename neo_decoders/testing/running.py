"""Running named checks, and reporting every failure at once."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from neo_decoders.messages import check_choice


def run_checks(
    known: Mapping[str, Callable[[Any], None]], chosen: Iterable[str], subject: Any, title: str
) -> None:
    """Run the `chosen` checks on `subject`, and list the failures under `title`."""
    names = [chosen] if isinstance(chosen, str) else list(chosen)
    for name in names:
        check_choice("check", name, known)
    failures: dict[str, Exception] = {}
    for name in names:
        try:
            known[name](subject)
        except Exception as error:
            failures[name] = error
    if failures:
        lines = [f"- {name}: {type(error).__name__}: {error}" for name, error in failures.items()]
        summary = f"{title} fails {len(failures)} of {len(names)} checks:"
        raise AssertionError("\n".join([summary, *lines])) from next(iter(failures.values()))
