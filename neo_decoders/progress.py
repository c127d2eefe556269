"""Progress on standard error, shown only once the work has turned out to be long."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack
from typing import TypeVar

Item = TypeVar("Item")

# Both by hand: quick work should print nothing, and an hour's log should stay readable.
QUIET_SECONDS = 2.0
SECONDS_BETWEEN_LINES = 10.0

_display = threading.Lock()


def track(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """Yield `items`, and report how many are done once that has taken a few seconds.

    A terminal gets a bar, and a log gets a line now and then. Of nested loops only the outermost
    reports. Setting the environment variable ``NEO_DECODERS_PROGRESS=0`` silences it.
    """
    if os.environ.get("NEO_DECODERS_PROGRESS") == "0" or not _display.acquire(blocking=False):
        yield from items
        return
    if total is None and isinstance(items, Sized):
        total = len(items)
    with ExitStack() as stack:
        stack.callback(_display.release)
        began, show = time.monotonic(), None
        for done, item in enumerate(items, start=1):
            yield item
            if show is None and done != total and time.monotonic() - began > QUIET_SECONDS:
                terminal = sys.stderr is not None and sys.stderr.isatty()
                show = _bar(description, total, stack) if terminal else _lines(description, total)
            if show is not None:
                show(done)


def _bar(description: str, total: int | None, stack: ExitStack) -> Callable[[int], None]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = stack.enter_context(bar).add_task(escape(description), total=total)
    return lambda done: bar.update(task, completed=done)


def _lines(description: str, total: int | None) -> Callable[[int], None]:
    due = 0.0

    def show(done: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + SECONDS_BETWEEN_LINES
            print(f"{description}: {done}" + (f" of {total}" if total else ""), file=sys.stderr)

    return show
