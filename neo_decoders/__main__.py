"""``python -m neo_decoders`` is the ``neo-decoders`` command."""

from neo_decoders.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
