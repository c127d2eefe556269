"""Recognising a known population in a new session."""
