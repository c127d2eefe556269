"""The library's messages as the command says them: in flags, not in Python."""

import re
import shlex
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

_READ_OPTION = "--read-option"
_QUOTED = r""""[^"\n]*"|'[^'\n]*'"""
_TIME = r"[-\d.e]+ [mu]?s\b"
_NOTATION = {
    r"(\d+) \* pq\.(\w+)": r"\1\2",
    r'=\("(\w+)",\)': r"=\1",
    r'\bbin_block\(\w+, ("[^"]*")\)': r"bin_size=\1",
    r"\b(nd\.)?label_epochs\b(\([^)]*\))?": "--window",
    r"\bCall (adapt|recalibrate)\b": r"Use --\1",
    r"\bcall (adapt|recalibrate)\b": r"use --\1",
    r"; drift shows\b": ", which also shows",
}
"""Python that has a spelling on the command line."""


def flag(name: str) -> str:
    """The flag for an option or parameter of the library."""
    return "--" + name.removeprefix("n_").replace("_", "-")


def as_flags(options: Mapping[str, object]) -> list[str]:
    """Options as the words of a command line."""
    return [word for name, value in options.items() for word in (flag(name), str(value))]


def in_flags(message: str, flags: frozenset[str], typed: Sequence[str] = ()) -> str:
    """`message` with each ``name=value`` that is one of `flags` written as ``--name value``.

    The `typed` words, such as a file named ``day 2 lag=3.mat``, stay as they are.
    """
    for pattern, replacement in _NOTATION.items():
        message = re.sub(pattern, replacement, message)

    def rewrite(match: re.Match[str]) -> str:
        name, quoted, comma, bare = match.groups()
        if name is None or message[: match.start()].endswith(f"{_READ_OPTION} "):
            return match[0]
        if name in _read_options(typed):
            return f"{_READ_OPTION} {match[0]}"
        if flag(name) not in flags:
            return match[0]
        if quoted:
            value = quoted[1:-1]
            value = value.replace(" ", "") if re.fullmatch(_TIME, value) else shlex.quote(value)
            return f"{flag(name)} {value}{' ' if comma else ''}"
        return flag(name) + (f" {bare.replace(' ', '')}" if bare else "")

    keyword = rf"(?<![^\s])([a-z_]+)=(?:({_QUOTED})(, (?=[a-z_]+=))?|({_TIME}|[-\w\[(]))?"
    names = [Path(word).name for word in typed]
    kept = [re.escape(word) for word in (*typed, *names) if re.search(r"=.*\.[a-zA-Z]|\s.*=", word)]
    return re.sub("|".join([*kept, keyword]), rewrite, message)


def _read_options(typed: Sequence[str]) -> set[str]:
    """The options that were typed for a plugin's reader, which may share a name with a flag."""
    words = [part for word in typed for part in re.split(f"(?<=^{_READ_OPTION})=", word)]
    pairs = [word for before, word in pairwise(words) if before == _READ_OPTION]
    return {pair.partition("=")[0].replace("-", "_") for pair in pairs}


def explain(error: Exception) -> str:
    """One short message for anything that can go wrong."""
    if hasattr(error, "format_message"):  # a mistake in usage, from Typer's parser
        context = getattr(error, "ctx", None)
        message = re.sub(r"(?<![.?])$", ".", error.format_message().rstrip())
        return message + (f" See {context.command_path} --help." if context else "")
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use wider bins, fewer --jobs or a shorter recording."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return (
        f"Unexpected {type(error).__name__}: {error}. "
        "Set NEO_DECODERS_TRACEBACK=1 to see where it happened."
    )
