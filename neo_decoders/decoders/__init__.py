"""The decoder base class, and one built-in model a file."""
