"""A branch's scores."""

from typing import Self

import strawberry
from strawberry import field

from branchline.domain.history.scores import HandScore


@strawberry.type(description="What a scorer or a person made of a branch.")
class Score:
    name: str = field(description="The scorer's, or the one that the person chose.")
    value: float | None = field(description="Higher is better. Yes is 1. Null if a scorer failed.")
    note: str | None = field(description="Why it was given, or why the scorer failed.")
    by_hand: bool = field(description="Whether a person gave it.")

    @classmethod
    def of(cls, score: HandScore) -> Self:
        return cls(name=score.name, value=score.value, note=score.note, by_hand=True)
