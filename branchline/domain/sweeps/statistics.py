"""Whether one column's scores are higher than another's, from sums over the runs.

The interval is the paired t interval, after adding one made-up run that is as much better as any
sample was, and one that is as much worse. A few runs that happen to agree have no spread of their
own, so the plain interval would be sure of them. These two stand for the runs not yet seen.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

CONFIDENCE = 0.95

# Sums are whole numbers, so that taking a run out of them leaves no trace.
UNIT = 2**80

_STEPS_A_DOUBLING = 4
_EXACT_UP_TO = 40


def in_units(value: float) -> int:
    return round(value * UNIT)


def mean_of(values: list[float]) -> float | None:
    """Rounded, or three samples of 0.1 would be better than one."""
    return float(f"{math.fsum(values) / len(values):.12g}") if values else None


def size_class(difference: float) -> int:
    """Counts by class can be taken from, as a running maximum cannot."""
    return math.ceil(_STEPS_A_DOUBLING * math.log2(difference))


def largest_in(classes: Iterable[int]) -> float:
    return max((2 ** (one / _STEPS_A_DOUBLING) for one in classes), default=0.0)


class Differences(NamedTuple):
    """Of one column from another, added up over the runs where that other has a score."""

    higher: int = 0
    lower: int = 0
    same: int = 0
    missing: int = 0
    total: int = 0
    squares: int = 0
    # A run's worst case is `kept - lost * largest`, where `lost` is the share of its samples that
    # have no score. The largest difference is known only when the sums are read.
    kept: int = 0
    kept_squares: int = 0
    lost: int = 0
    lost_squares: int = 0
    kept_by_lost: int = 0

    @classmethod
    def of_run(cls, mean: float | None, lost_share: float, other: float) -> "Differences":
        if mean is None:
            return cls(missing=1, lost=UNIT, lost_squares=UNIT**2)
        gain, lost = in_units(mean) - in_units(other), in_units(lost_share)
        kept = gain * (UNIT - lost) // UNIT
        signs = int(gain > 0), int(gain < 0), int(gain == 0)
        return cls(*signs, 0, gain, gain**2, kept, kept**2, lost, lost**2, kept * lost)

    @property
    def pairs(self) -> int:
        return self.higher + self.lower + self.same

    @property
    def mean(self) -> float | None:
        return self.total / (self.pairs * UNIT) if self.pairs else None

    def interval(self, largest: float, comparisons: int) -> tuple[float, float] | None:
        """For the mean, over the runs where both have a score."""
        return _interval(self.pairs, self.total, self.squares, largest, comparisons)

    def worst_interval(self, largest: float, comparisons: int) -> tuple[float, float] | None:
        """The same, if each sample without a score had lost by the largest difference."""
        loss = in_units(largest)
        total = self.kept - self.lost * loss // UNIT
        squares = (
            self.kept_squares
            - 2 * self.kept_by_lost * loss // UNIT
            + self.lost_squares * loss**2 // UNIT**2
        )
        return _interval(self.pairs + self.missing, total, squares, largest, comparisons)

    def is_clearly_higher(self, largest: float, comparisons: int) -> bool:
        ways = (self.interval, self.worst_interval)
        return all((found := way(largest, comparisons)) and found[0] > 0 for way in ways)

    def is_lower_at_worst(self, largest: float, comparisons: int) -> bool:
        # With no difference seen, only losses are left, and their size does not matter.
        found = self.worst_interval(largest or 1.0, comparisons)
        return found is not None and found[1] < 0


def _interval(
    runs: int, total: int, squares: int, largest: float, comparisons: int
) -> tuple[float, float] | None:
    if runs < 2 or not in_units(largest):
        return None
    count, squares = runs + 2, squares + 2 * in_units(largest) ** 2
    variance = (count * squares - total**2) / (count**2 * (count - 1) * UNIT**2)
    reach = t_quantile(runs - 1, (1 - CONFIDENCE) / comparisons) * math.sqrt(variance)
    middle, mean = total / (count * UNIT), total / (runs * UNIT)
    return min(middle - reach, mean), max(middle + reach, mean)


@lru_cache(maxsize=256)
def t_quantile(freedom: int, tails: float) -> float:
    """The size that Student's t exceeds, one way or the other, with probability `tails`."""
    if freedom > _EXACT_UP_TO:
        z = -NormalDist().inv_cdf(tails / 2)
        terms = (  # of the Cornish-Fisher expansion
            z,
            (z**3 + z) / 4,
            (5 * z**5 + 16 * z**3 + 3 * z) / 96,
            (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        )
        return math.fsum(term / freedom**power for power, term in enumerate(terms))
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        low, high = (angle, high) if 1 - _share_within(angle, freedom) > tails else (low, angle)
    return math.sqrt(freedom) * math.tan(high)


def _share_within(angle: float, freedom: int) -> float:
    """With t = √freedom · tan(angle), the density is a power of the cosine: integrate by parts."""
    sine, cosine = math.sin(angle), math.cos(angle)
    part, whole = (angle, math.pi / 2) if freedom % 2 else (sine, 1.0)
    for power in range(3 - freedom % 2, freedom, 2):
        part = (cosine ** (power - 1) * sine + (power - 1) * part) / power
        whole *= (power - 1) / power
    return part / whole
