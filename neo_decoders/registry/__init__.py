"""Plugins: the hooks, their discovery, and look-up by name."""
