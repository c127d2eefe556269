"""Users' text made harmless for a terminal, a figure or a page."""


def printable(text: object) -> str:
    """`text` with its control characters, but for line breaks, spelt out as escapes."""
    return "".join(
        each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in str(text)
    )
