"""The search alone, against coins."""

import random
from collections import Counter

import pytest

from branchline.domain.sweeps.bisection import Evidence, conclusion, most_probes, next_position


def search(calls, good_of, samples=5):
    probes = []
    while (position := next_position(calls, samples, probes)) is not None:
        good = good_of(position)
        probes.append(Evidence(position, good, samples - good))
    return conclusion(calls, probes), probes


def noisy(seed, calls, before, after):
    """The fault, and what the search makes of it. The rates are of good samples."""
    chance = random.Random(seed)
    fault = chance.randrange(calls)
    found, probes = search(
        calls,
        lambda at: sum(chance.random() < (before if at <= fault else after) for _ in range(5)),
    )
    return fault, found, probes


@pytest.mark.parametrize("calls", [20, 1000])
def test_it_names_the_fault_in_95_of_100_seeds_with_few_probes(calls):
    tried = [noisy(seed, calls, 0.9, 0.05) for seed in range(100)]
    assert (
        sum(found.outcome == "FOUND" and fault in found.suspects for fault, found, _ in tried) >= 95
    )
    assert sum(len(probes) for *_, probes in tried) / 100 <= calls.bit_length() + 6


@pytest.mark.parametrize("calls", [1, 2, 3, 7])
def test_without_noise_it_finds_every_call_from_the_first_to_the_last(calls):
    for fault in range(calls):
        found, _ = search(calls, lambda at, fault=fault: 5 * (at <= fault))
        assert (found.outcome, list(found.suspects)) == ("FOUND", [fault])


@pytest.mark.parametrize(("fault", "lie"), [(3, 4), (28, 1)])
def test_it_comes_back_from_a_probe_that_points_the_wrong_way(fault, lie):
    lies = {16: lie}
    found, probes = search(32, lambda at: lies.pop(at, 5 * (at <= fault)))
    assert not lies
    assert (found.outcome, list(found.suspects)) == ("FOUND", [fault])
    assert (probes[3].position > 16) == (fault < 16)


@pytest.mark.parametrize(
    ("rate", "usual"), [(0.03, "BAD_FROM_START"), (0.5, "NO_DIFFERENCE"), (0.9, "NO_DIFFERENCE")]
)
def test_with_one_rate_everywhere_it_says_so_and_hardly_ever_names_a_call(rate, usual):
    tried = [noisy(seed, 20, rate, rate) for seed in range(40)]
    outcomes = Counter(found.outcome for _, found, _ in tried)
    assert outcomes[usual] >= 36
    assert outcomes["FOUND"] <= 2
    assert max(len(probes) for *_, probes in tried) <= most_probes(20, 5)


def test_calls_that_the_evidence_does_not_part_are_named_together():
    found = conclusion(9, [Evidence(3, 20, 0), Evidence(6, 0, 20)])
    assert (found.outcome, list(found.suspects)) == ("AMBIGUOUS", [3, 4, 5])


def test_a_probe_that_is_mostly_unscored_ends_the_search():
    probes = [Evidence(0, 5, 0), Evidence(9, 0, 2, 3)]
    assert next_position(9, 5, probes) is None
    assert conclusion(9, probes).outcome == "UNSCORED"
