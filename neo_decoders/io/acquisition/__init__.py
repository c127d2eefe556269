"""What the readers of acquisition systems' files share.

A reader parses its bytes, through `binary`, into the plain arrays of `parts`. `selection` picks
the units and channels, and `segments` cuts the recording at its pauses into a Neo Block.
"""
