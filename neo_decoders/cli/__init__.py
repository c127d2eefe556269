"""The ``neo-decoders`` command. Each module imports what is heavy only when its command runs."""

from neo_decoders.cli.app import main

__all__ = ["main"]
