"""The machinery of all decoders: from a recording to a model, and from its estimate back."""
