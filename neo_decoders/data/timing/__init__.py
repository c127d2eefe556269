"""Untidy clocks, and the time that was not recorded."""
