"""The marker that plugins, and the built-ins, put on their hook implementations."""

import pluggy

PROJECT = "neo_decoders"

hookimpl = pluggy.HookimplMarker(PROJECT)
