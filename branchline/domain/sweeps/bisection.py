"""Finding the call after which a run goes bad, from samples that may mislead.

With n calls there are n + 1 positions, and position k keeps the results of the first k calls. If
call f is at fault, samples come out good at one rate up to position f, and at a lower one after it.
Neither rate is known. So every f is weighed under every pair of rates, against the chance that
there is only one rate, and each probe goes where the weight is split most evenly. No probe rules
anything out for good, so later ones undo a wrong step.
"""

import math
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

_RATES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
_LEAST_DROP = 0.25
_PAIRS = [(high, low) for high in _RATES for low in _RATES if high - low >= _LEAST_DROP - 1e-9]
_PRIOR_OF_ONE_RATE = 0.2
# It looks after every probe, so it must be surer to stop early than to name a call at the end.
_SURE_TO_STOP, _SURE_TO_NAME = 0.99, 0.95
_DOUBT = 0.2
_HARDLY_EVER = 0.2
_USUAL_SAMPLES = 5


class BisectOutcome(StrEnum):
    FOUND = "FOUND"
    NOT_BAD = "NOT_BAD"
    BAD_FROM_START = "BAD_FROM_START"
    NO_DIFFERENCE = "NO_DIFFERENCE"
    AMBIGUOUS = "AMBIGUOUS"
    UNSCORED = "UNSCORED"
    UNFINISHED = "UNFINISHED"


class Evidence(NamedTuple):
    """What came of one probe."""

    position: int
    good: int
    bad: int
    unscored: int = 0

    @property
    def is_void(self) -> bool:
        """Samples that act otherwise are the ones that get held, so the rest are no fair test."""
        return self.unscored >= self.good + self.bad


class Conclusion(NamedTuple):
    outcome: BisectOutcome
    suspects: range = range(0)
    """The one call that was found, or those that cannot be told apart."""
    confidence: float | None = None
    """The probability that the fault is among them."""


def most_probes(calls: int, samples: int) -> int:
    """With few samples at each it takes more probes to gather the same evidence."""
    return (2 * calls.bit_length() + 8) * math.ceil(_USUAL_SAMPLES / samples)


def next_position(calls: int, samples: int, probes: Sequence[Evidence]) -> int | None:
    """None once there is nothing more to learn, or no probe is left."""
    if len(probes) >= most_probes(calls, samples) or any(one.is_void for one in probes):
        return None
    belief = _Belief(calls, probes)
    call, chance = belief.likeliest
    if belief.one_rate >= _SURE_TO_STOP:
        return None
    if chance >= _SURE_TO_STOP:
        # A probe's samples can all be wrong together, as in an outage, so no answer rests on one.
        return next((one for one in (call, call + 1) if belief.samples_at(one) <= samples), None)
    if chance > 0.5 and belief.one_rate > 1 - chance - belief.one_rate:
        # What is in doubt is the drop itself, which takes samples on both of its sides.
        return min(call, call + 1, key=belief.samples_at)
    # The two ends show whether there is any drop, and give the two rates.
    end = min(0, calls, key=belief.samples_at)
    if belief.one_rate > _DOUBT or not belief.samples_at(end):
        return end
    return belief.even_split()


def conclusion(calls: int, probes: Sequence[Evidence]) -> Conclusion:
    if not probes or any(one.is_void for one in probes):
        return Conclusion(BisectOutcome.UNSCORED)
    belief = _Belief(calls, probes)
    call, chance = belief.likeliest
    if chance >= _SURE_TO_NAME:
        return Conclusion(BisectOutcome.FOUND, range(call, call + 1), chance)
    suspects, chance = belief.suspects()
    if chance >= _SURE_TO_NAME:
        return Conclusion(BisectOutcome.AMBIGUOUS, suspects, chance)
    first = [one for one in probes if one.position == 0]
    is_bad = sum(one.good for one in first) < _HARDLY_EVER * sum(o.good + o.bad for o in first)
    return Conclusion(BisectOutcome.BAD_FROM_START if is_bad else BisectOutcome.NO_DIFFERENCE)


class _Belief:
    """Calls between the same two probed positions are equally likely, so they are weighed once."""

    def __init__(self, calls: int, probes: Sequence[Evidence]) -> None:
        self._calls = calls
        self._good, self._bad = Counter[int](), Counter[int]()
        for one in probes:
            self._good[one.position] += one.good
            self._bad[one.position] += one.bad
        all_good, all_bad = self._good.total(), self._bad.total()
        stretches = [range(*ends) for ends in pairwise(sorted({0, calls, *self._good}))]
        logs, good, bad = [], 0, 0
        for stretch in stretches:
            good, bad = good + self._good[stretch.start], bad + self._bad[stretch.start]
            before = {rate: _log_chance(rate, good, bad) for rate in _RATES}
            after = {rate: _log_chance(rate, all_good - good, all_bad - bad) for rate in _RATES}
            prior = (1 - _PRIOR_OF_ONE_RATE) * len(stretch) / calls / len(_PAIRS)
            logs.append(math.log(prior) + _log_sum([before[a] + after[b] for a, b in _PAIRS]))
        prior = math.log(_PRIOR_OF_ONE_RATE / len(_RATES))
        alike = {rate: prior + _log_chance(rate, all_good, all_bad) for rate in _RATES}
        total = _log_sum([*logs, *alike.values()])
        self._weights = {s: math.exp(log - total) for s, log in zip(stretches, logs, strict=True)}
        self.one_rate = sum(math.exp(log - total) for log in alike.values())

    @property
    def likeliest(self) -> tuple[int, float]:
        each = ((one.start, weight / len(one)) for one, weight in self._weights.items())
        return max(each, key=lambda pair: pair[1])

    def samples_at(self, position: int) -> int:
        return self._good[position] + self._bad[position]

    def even_split(self) -> int:
        """The position that is as likely to lie after the fault as not."""
        after, half, found = 0.0, sum(self._weights.values()) / 2, []
        for stretch, weight in self._weights.items():
            each = weight / len(stretch)
            steps = round(min(max(half - after, 0), weight) / each) if each else 0
            position = stretch.start + steps
            found.append((abs(after + steps * each - half), self.samples_at(position), position))
            after += weight
        return min(found)[-1]

    def suspects(self) -> tuple[range, float]:
        """The fewest neighbours that hold the fault surely enough, or else all the calls."""
        stretches, weights = list(self._weights), list(self._weights.values())
        spans = (
            (range(stretches[first].start, stretches[last].stop), sum(weights[first : last + 1]))
            for last in range(len(stretches))
            for first in range(last + 1)
        )
        enough = (span for span in spans if span[1] >= _SURE_TO_NAME and len(span[0]) > 1)
        return min(enough, key=lambda span: len(span[0]), default=(range(self._calls), 0))


def _log_chance(rate: float, good: int, bad: int) -> float:
    return good * math.log(rate) + bad * math.log(1 - rate)


def _log_sum(logs: list[float]) -> float:
    most = max(logs)
    return most + math.log(sum(math.exp(log - most) for log in logs))
