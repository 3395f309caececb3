import os

import pytest

# The suite runs one process per core, so threaded linear algebra would only compete with itself.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def numpy_path(monkeypatch):
    """New models keep off the compiled loops, for tests that put a fault into the NumPy code."""
    monkeypatch.setattr("qpspec._support.extension.loops", None)
