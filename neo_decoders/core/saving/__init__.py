"""The saved-decoder file, and its earlier versions."""
