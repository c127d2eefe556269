"""Bringing behaviour and trials onto the Segments of a recording, whatever its format."""
