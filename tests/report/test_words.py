import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seirjax.report import words

SCALES = {"million": 1e6, "billion": 1e9, "trillion": 1e12}


def read(text):
    digits, _, word = text.partition(" ")
    return float(digits.replace(",", "").replace("−", "-")) * SCALES.get(word, 1)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.floats(1e-4, 1e10), st.floats(1.01, 30), st.floats(1.01, 30), st.sampled_from([1, -1]))
def test_rounding_keeps_the_order_and_moves_nothing_by_much_of_the_interval(size, below, above, sign):
    lower, value, upper = sorted(sign * each for each in (size / below, size, size * above))
    middle, low, high = map(read, words.rounded(value, lower, upper))
    assert low <= middle <= high
    assert low < high
    assert [middle, low, high] == pytest.approx([value, lower, upper], abs=0.13 * (upper - lower))


@pytest.mark.parametrize("lower", [0.96, 0.996, 1.004, 1.04])
def test_interval_of_R_stays_on_its_side_of_one(lower):
    assert (read(words.rounded(1.5, lower, 2.1, pivot=1)[1]) > 1) == (lower > 1)
    assert read(words.rounded(1.5, lower, 2.1, pivot=1)[1]) != 1


def test_control_characters_are_spelled_out_and_other_scripts_are_kept():
    assert words.printable("東京\x1b[2J\u202e") == "東京\\x1b[2J\\u202e"
