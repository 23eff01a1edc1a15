import pytest

from seirjax.cases import read_cases


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes, under a name that gives nothing away, and returns the path."""

    def save(content, name="file"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(write):
    return lambda content, **options: read_cases(write(content), **options)


@pytest.fixture
def totals(read):
    """Reads a file, and returns its running total (or prevalence) by date."""

    def by_date(content, **options):
        cases = read(content, **options)
        return {str(day)[:10]: total for day, total in cases.iloc[:, -1].items()}

    return by_date
