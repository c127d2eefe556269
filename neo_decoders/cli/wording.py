"""The library's messages as the command says them: in flags, not in Python."""

import re
import shlex
from collections.abc import Mapping

_QUOTED = r""""[^"\n]*"|'[^'\n]*'"""
_PHRASES = {
    r"pass overwrite=True \(--overwrite\)": "pass --overwrite",
    r"(\d+) \* pq\.(\w+)": r"\1\2",
    r"Give a quantity, or text with a unit such as": "Give it with one, such as",
    r'=\("velocity",\)': "=velocity",
    r"Add a signal named position or velocity, or name yours: bin_block\(.*\)\.": (
        "Name them with --position or --velocity, or take them from a --behaviour-file."
    ),
    r"Give it position or velocity\.": (
        "Name them with --position or --velocity, or take them from a --behaviour-file."
    ),
    r'Bin the recording with bin_block\(recording, "([^"]*)"\)\.': r"Use bin_size='\1' throughout.",
    r", or label the recording first with label_epochs": "",
    r"(with|by|[Cc]all|[Uu]se) (nd\.)?label_epochs(\([^)]*\))?": r"\1 --window",
    r"Use decode, or smooth with kalman\.": "Leave out --smooth, or fit kalman.",
}


def flag(name: str) -> str:
    """The flag for an option or parameter of the library."""
    return "--" + name.removeprefix("n_").replace("_", "-")


def as_flags(options: Mapping[str, object]) -> list[str]:
    """Options as the words of a command line."""
    return [word for name, value in options.items() for word in (flag(name), str(value))]


def in_flags(message: str, flags: frozenset[str]) -> str:
    """`message` with each ``name=value`` that is one of `flags` written as ``--name value``."""
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)

    def rewrite(match: re.Match[str]) -> str:
        name, quoted, comma, bare = match.groups()
        if flag(name) not in flags:
            return match[0]
        if quoted:
            return f"{flag(name)} {shlex.quote(quoted[1:-1])}{' ' if comma else ''}"
        return flag(name) + (f" {bare}" if bare else "")

    keyword = rf"(?<![^\s])([a-z_]+)=(?:({_QUOTED})(, (?=[a-z_]+=))?|([-\w\[(]))?"
    return re.sub(keyword, rewrite, message)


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
