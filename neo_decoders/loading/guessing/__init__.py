"""Guessing from names, shapes and values which array is what. It is offered, never applied."""
