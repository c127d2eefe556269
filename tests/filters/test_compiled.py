import os
import subprocess
import sys

import pytest

PROGRAM = """
import resource
import numpy as np
from neo_decoders.filters.linalg import has_nan

resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))
print(has_nan(np.full((1, 1), np.nan)))
"""


def test_a_cache_that_cannot_be_written_stops_nothing(tmp_path):
    pytest.importorskip("resource")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("True\n", "")
