"""What the readers of acquisition systems' files share.

Each format parses its bytes into the plain parts of `parts`; `assembly` makes the Block of them.
"""
