"""A sample of the random crossed problems, whose campaign is in `random_invariances.py`."""

import pytest

import random_invariances
from helpers import ROOT, run


@pytest.mark.parametrize("seed", [7, 11, 20, 163, 10001, 10003, 10005])
def test_the_wording_does_not_change_the_answer(seed):
    verdict, reasons = random_invariances.judge(seed)
    assert verdict == "agrees", reasons


# With a random probe for the trace, the noise level changed by over a half in each.
@pytest.mark.parametrize("seed", [146, pytest.param(368, marks=pytest.mark.slow)])
def test_the_order_of_few_data_does_not_decide_their_noise(seed):
    verdict, reasons = random_invariances.judge(seed, only=["order"])
    assert verdict == "agrees", reasons


def test_one_experiments_unit_sets_no_floor_to_anothers_noise():
    verdict, reasons = random_invariances.judge(1583, only=["data"])
    assert verdict == "agrees", reasons


@pytest.mark.slow
@pytest.mark.ranks
def test_two_ranks_give_the_answers_of_one():
    done = run(ROOT / "tests" / "random_invariances.py", "9", "13", ranks=2, timeout=300)
    assert "{'agrees': 4}" in done.stdout
