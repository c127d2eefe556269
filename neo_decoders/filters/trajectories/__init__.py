"""Models whose state is a stretch of movement, or a phase of one."""
