from contextlib import contextmanager

import pytest

from qpspec._support import extension


@pytest.fixture
def loops():
    if extension.loops is None:
        pytest.skip(extension.path)
    return extension.loops


@pytest.fixture
def reference(loops):
    """A block in which new models take the NumPy path."""

    @contextmanager
    def block():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(extension, "loops", None)
            yield

    return block
