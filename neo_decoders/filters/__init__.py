"""The mathematics, on plain arrays: no Neo and no quantities."""
