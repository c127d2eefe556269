"""How long the command keeps people waiting: ``python benchmarks/command.py``.

``--help`` is timed beside ``import neo``, and the demo with an empty Numba cache and then again.
"""

import os
import subprocess
import sys
import tempfile
import time

COMMAND = ("-m", "neo_decoders")


def timed(folder: str, *words: str) -> tuple[float, float]:
    """The wall and processor seconds of one Python process, which keeps its cache in `folder`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    before, began = sum(os.times()[2:4]), time.perf_counter()
    subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - began, sum(os.times()[2:4]) - before


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = {
            "import neo": min(timed(folder, "-c", "import neo") for _ in range(5)),
            "--help": min(timed(folder, *COMMAND, "--help") for _ in range(5)),
            "demo, first run": timed(folder, *COMMAND, "demo"),
            "demo, later run": timed(folder, *COMMAND, "demo"),
        }
    print(f"{'':16}{'wall (s)':>10}{'processor (s)':>15}")
    for name, (wall, processor) in rows.items():
        print(f"{name:16}{wall:10.2f}{processor:15.2f}")
    print(f"--help takes {rows['--help'][0] / rows['import neo'][0]:.2f} times import neo.")


if __name__ == "__main__":
    main()
