"""Running the command in this process, and small files to run it on."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from html.parser import HTMLParser
from typing import NamedTuple

from scipy.io import savemat

from neo_decoders.cli import main

NAMES = ("--counts", "rate", "--position", "kin", "--bin-size", "50ms", "--length-unit", "cm")
"""The flags that read what `write_binned` writes."""


class Run(NamedTuple):
    status: int
    out: str
    err: str


def run(*words):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(word) for word in words])
    return Run(status, out.getvalue(), err.getvalue())


def succeed(*words):
    result = run(*words)
    assert result.status == 0, result.err
    return result


def record(*words):
    """The whole of standard output with --json, which may hold no NaN or Infinity."""

    def reject(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(succeed(*words, "--json").out, parse_constant=reject)


def refusal(*words):
    """The one line with which the command refuses."""
    result = run(*words)
    assert (result.status, result.out) == (2, "")
    assert result.err.startswith("error: ") and result.err.count("\n") == 1, result.err
    return result.err


def write_binned(path, data, **more):
    savemat(path, {"rate": data.counts, "kin": data.position.magnitude} | more)
    return path


class Html(HTMLParser):
    """A page's elements with their attributes, and its text."""

    def __init__(self, source):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def all(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]
