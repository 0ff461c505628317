"""Scores that people give a branch by hand.

They have a stream beside the branch's own, as its name has, whose last fact holds them all.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from branchline.domain.errors import BadInput, LimitExceeded
from branchline.domain.facts import Fact
from branchline.domain.history.names import short_text
from branchline.domain.json_values import checked_text

SCORES_PREFIX = "scores_"

_MOST_SCORES = 20
_LONGEST_NOTE = 2000
_LARGEST = 1e100


class HandScore(NamedTuple):
    name: str
    value: float
    note: str | None = None


@dataclass(frozen=True)
class BranchScored(Fact):
    scores: tuple[HandScore, ...]


def scores_in(last: Fact | None) -> tuple[HandScore, ...]:
    return last.scores if isinstance(last, BranchScored) else ()


def checked_score_name(name: object) -> str:
    return short_text(name, "score's name", "name")


def checked_score(name: object, value: object, note: object) -> HandScore:
    if not isinstance(value, int | float) or not -_LARGEST <= value <= _LARGEST:
        message = f"A score is a number from {-_LARGEST:g} to {_LARGEST:g}. Higher is better."
        raise BadInput(message, field="value")
    if len(text := checked_text(note, "note") or "") > _LONGEST_NOTE:
        raise BadInput(f"A note has at most {_LONGEST_NOTE:,} characters.", field="note")
    return HandScore(checked_score_name(name), float(value), text or None)


def in_order(scores: Iterable[HandScore]) -> tuple[HandScore, ...]:
    ordered = tuple(sorted(scores, key=lambda one: (one.name.casefold(), one.name)))
    if len(ordered) > _MOST_SCORES:
        raise LimitExceeded(f"A branch has at most {_MOST_SCORES} scores by hand.", field="name")
    if len({one.name for one in ordered}) < len(ordered):
        raise BadInput("Two scores of a branch have the same name.", field="name")
    return ordered
