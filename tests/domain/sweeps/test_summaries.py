"""Verdicts and winners, over many seeded tables."""

import math
import random

import pytest

from branchline.domain.calls.costs import Charge
from branchline.domain.history.events import Status
from branchline.domain.sweeps.rows import Entry, cells_of
from branchline.domain.sweeps.samples import Sample, SampleKey, SampleStatus
from branchline.domain.sweeps.spec import Row, Spec, Variant
from branchline.domain.sweeps.statistics import UNIT, Differences, t_quantile
from branchline.domain.sweeps.summaries import summarise
from branchline.domain.sweeps.totals import ColumnTotals, Totals

FAILED, HELD = SampleStatus.FAILED, SampleStatus.HELD
SEEDS = range(100)


def entry(key, given):
    """From a status, a score, or scores by name."""
    if isinstance(given, SampleStatus):
        return Entry(Sample(key, given))
    scores = given if isinstance(given, dict) else {"s": given}
    return Entry(Sample(key, SampleStatus.COMPLETED, scores=scores))


def summary(rows, status=Status.COMPLETED, scorers=("s",)):
    """A row has a sample, or a list of them, for each of the columns a, b, c…"""
    rows = [[cell if isinstance(cell, list) else [cell] for cell in row] for row in rows]
    variants = tuple(
        Variant(name, len(cell)) for name, cell in zip("abcdef", rows[0], strict=False)
    )
    spec = Spec((Row("", ""),) * len(rows), variants, scorers)
    totals = Totals("", [ColumnTotals() for _ in variants], None)
    for r, row in enumerate(rows):
        keyed = ((SampleKey(r, v, n), s) for v, cell in enumerate(row) for n, s in enumerate(cell))
        totals.add(cells_of(spec, [entry(*one) for one in keyed]))
    return summarise(spec, totals, status)


def against_baseline(rows, column=1):
    return summary(rows).variants[column].scores[0].comparison


def yes_no(chance):
    return lambda dice, ease: float(dice.random() < chance + ease * min(chance, 1 - chance))


def bell(mean):
    return lambda dice, ease: dice.gauss(mean + 5 * ease, 1)


def mostly_five(dice, ease):
    return dice.choices([5, 4, 1], [80, 12, 8])[0]


def long_tailed(dice, ease):
    return -dice.lognormvariate(ease, 1.5)


def drawn(seed, runs, draws, samples=1):
    """Runs differ in how easy they are. The baseline has one sample, as a run has."""
    dice, rows = random.Random(seed), []
    for _ in range(runs):
        ease = dice.uniform(-0.5, 0.5)
        others = ([draw(dice, ease) for _ in range(samples)] for draw in draws[1:])
        rows.append([draws[0](dice, ease), *others])
    return rows


@pytest.mark.parametrize(
    ("draw", "runs", "samples"),
    [
        (yes_no(0.5), 3, 1),
        (yes_no(0.5), 20, 1),
        (yes_no(0.9), 12, 5),
        (bell(0), 4, 1),
        (bell(0), 20, 1),
        (mostly_five, 12, 5),
        (long_tailed, 12, 5),
    ],
)
def test_identical_variants_seldom_get_a_verdict_or_a_winner(draw, runs, samples):
    found = [summary(drawn(seed, runs, [draw] * 3, samples)) for seed in SEEDS]
    verdicts = [{v.scores[0].comparison.verdict for v in one.variants[1:]} for one in found]
    assert sum(one != {"UNCLEAR"} for one in verdicts) <= 5
    assert sum(one.winner is not None for one in found) <= 5


def test_the_same_fix_twice_beats_the_baseline_twice_and_neither_wins():
    draws = [yes_no(0.2), yes_no(0.9), yes_no(0.9)]
    found = [summary(drawn(seed, 20, draws)) for seed in SEEDS]
    assert sum(one.variants[2].scores[0].comparison.verdict == "BETTER" for one in found) >= 90
    assert sum(one.winner is not None for one in found) <= 5


@pytest.mark.parametrize(
    ("before", "after", "runs", "gain"),
    [(yes_no(0.3), yes_no(0.9), 20, 0.6), (bell(0), bell(1.5), 20, 1.5)],
)
def test_a_real_gain_is_found_and_its_interval_holds_it(before, after, runs, gain):
    found = [summary(drawn(seed, runs, [before, after])) for seed in SEEDS]
    intervals = [one.variants[1].scores[0].comparison for one in found]
    assert sum(one.winner == "b" for one in found) >= 85
    assert sum(one.low <= gain <= one.high for one in intervals) >= 93


@pytest.mark.parametrize("comparisons", [1, 2, 10])
@pytest.mark.parametrize("runs", [2, 5, 6, 7, 10, 20, 50])
def test_by_exact_count_chance_gets_a_yes_no_verdict_no_more_often_than_stated(runs, comparisons):
    def is_better(up, down):
        sums = (up - down) * UNIT, (up + down) * UNIT**2
        found = Differences(up, down, runs - up - down, 0, *sums, *sums)
        return found.is_clearly_higher(1, comparisons)

    wins = [(u, d) for u in range(runs + 1) for d in range(min(u, runs - u + 1)) if is_better(u, d)]
    for flips in (0.05, 0.2, 0.5):  # a coin's two tosses differ half the time, and none more often
        chance = sum(
            math.comb(runs, up + down)
            * math.comb(up + down, up)
            * (flips / 2) ** (up + down)
            * (1 - flips) ** (runs - up - down)
            for up, down in wins
        )
        assert 2 * chance <= 0.05 / comparisons


@pytest.mark.parametrize(
    ("freedom", "tails", "printed"),
    [(1, 0.05, 12.706), (2, 0.05, 4.303), (5, 0.01, 4.032), (30, 0.001, 3.646), (60, 0.01, 2.660)],
)
def test_quantiles_are_those_of_the_printed_tables(freedom, tails, printed):
    assert t_quantile(freedom, tails) == pytest.approx(printed, abs=0.001)


def test_five_wins_in_five_are_not_enough_and_six_in_six_are():
    assert [against_baseline([[0, 1]] * n).verdict for n in (5, 6)] == ["UNCLEAR", "BETTER"]
    assert summary([[1, 0]] * 6).winner == "a"
    assert against_baseline([[1, 0]] * 6).verdict == "WORSE"


def test_more_comparisons_widen_each_interval():
    alone, among = against_baseline([[0, 1]] * 6), against_baseline([[0, 1, 0, 0, 0, 0]] * 6)
    assert among.low < 0 < alone.low


def test_copies_of_a_sample_add_no_evidence():
    rows = [[0.1, 0.1], [0.3, 0.7], [0.2, 0.9]]
    assert against_baseline([[a, [b] * 30] for a, b in rows]) == against_baseline(rows)
    assert against_baseline([[0, [1] * 100]]).low is None


def test_runs_that_all_agree_leave_doubt():
    same = against_baseline([[1, 1]] * 10)
    assert (same.same, same.difference) == (10, 0)
    assert same.low < -0.2
    assert same.high > 0.2
    assert against_baseline([[2.5, 2.5]] * 10).low is None


@pytest.mark.parametrize("scale", [1e-9, 1, 1e99])
def test_the_scale_of_the_scores_does_not_matter(scale):
    rows = [[a * scale, b * scale] for a, b in [(2, 3), (5, 7), (1, 2.5), (4, 5)] * 3]
    found = against_baseline(rows)
    assert (found.verdict, found.difference) == ("BETTER", pytest.approx(1.375 * scale))


@pytest.mark.parametrize("gone", [FAILED, HELD, SampleStatus.DELETED, None])
def test_a_variant_does_not_win_by_dropping_out(gone):
    found = summary([[0, 1]] * 8 + [[1, gone]] * 8)
    scores = found.variants[1].scores[0]
    assert (scores.mean, scores.unscored, scores.comparison.missing) == (1, 8, 8)
    assert scores.comparison.low > 0
    assert scores.comparison.verdict == "UNCLEAR"
    assert found.winner != "b"


def test_nor_by_losing_its_bad_samples_but_one_failure_does_not_hide_a_clear_gain():
    assert against_baseline([[0, [1, FAILED, HELD]]] * 20).verdict == "UNCLEAR"
    assert summary([[0, 1]] * 19 + [[1, FAILED]]).winner == "b"


def test_a_gain_on_one_scorer_does_not_win_against_a_loss_or_a_gap_on_another():
    def winner(other):
        return summary([[{"s": 0, "t": 1}, {"s": 1, "t": other}]] * 12, scorers=("s", "t")).winner

    assert [winner(1), winner(0), winner(None)] == ["b", None, None]


def test_a_fix_for_a_crash_is_shown_by_a_scorer_that_is_there_only_then():
    found = summary([[FAILED, 0]] * 8)
    assert [one.name for one in found.scorers] == ["s", "no failure"]
    assert [one.comparison.verdict for one in found.variants[1].scores] == ["UNCLEAR", "BETTER"]
    assert [one.name for one in summary([[0, HELD]] * 8).scorers] == ["s"]


@pytest.mark.parametrize("status", [Status.PROCESSING, Status.PAUSED, Status.CANCELLED])
def test_a_sweep_that_has_not_completed_has_no_winner(status):
    found = summary([[0, 1]] * 12 + [[1, SampleStatus.RUNNING]], status)
    assert found.winner is None
    assert found.variants[1].samples["SKIPPED" if status.has_ended else "PENDING"] == 1


def test_one_unknown_cost_makes_the_sum_unknown_and_a_row_taken_out_leaves_no_trace():
    spec = Spec((Row("", ""),) * 2, (Variant("a"), Variant("b")), ("s",))
    totals, empty = (Totals("", [ColumnTotals(), ColumnTotals()], None) for _ in range(2))
    rows = [
        [
            entry(SampleKey(n, 0, 0), 0.1),
            Entry(Sample(SampleKey(n, 1, 0), FAILED, spent=spent), {"mine": 0.3}),
        ]
        for n, spent in enumerate([Charge(10**12, 1), Charge(0, 1, 1)])
    ]
    for row in rows:
        totals.add(cells_of(spec, row))
    cost = summarise(spec, totals, Status.COMPLETED).cost.spent
    assert (cost.dollars, cost.at_least) == (None, 1)
    for row in rows:
        totals.add(cells_of(spec, row), -1)
    assert totals == empty
