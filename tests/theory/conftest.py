import pytest

from tests.theory.support import quick_compiles


@pytest.fixture(autouse=True)
def _quick_compiles():
    with quick_compiles():
        yield
