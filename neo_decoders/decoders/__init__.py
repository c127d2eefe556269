"""The models: a file or a folder each. What they all share is in `neo_decoders.core`."""
