import pytest

from seirjax import theory


def test_measles_unchecked_would_pass_three_trillion_in_ten_generations():
    assert theory.generation_size(18, [0, 5, 10]).round().tolist() == [1, 1889568, 3570467226624]
    assert theory.generation_size(2, 3, first=5) == 40


def test_vaccinating_60_percent_takes_influenza_from_2_to_below_1():
    assert theory.reproduction_from_contacts(0.04, 10, 5, [0, 0.6]).tolist() == pytest.approx([2, 0.8])


def test_the_herd_immunity_threshold_is_never_negative():
    assert theory.herd_immunity_threshold([0, 0.5, 1, 3, 18]).tolist() == pytest.approx([0, 0, 0, 2 / 3, 17 / 18])


def test_growth_stops_at_the_herd_immunity_threshold():
    shares = [1, 0.5, 1 - float(theory.herd_immunity_threshold(3))]
    assert theory.fixed_share_growth_rate(3 / 14, 14, shares).tolist() == pytest.approx([2 / 14, 0.5 / 14, 0])
