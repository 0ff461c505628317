"""Fitting what could be remembered into a budget of tokens."""

from collections.abc import Sequence
from typing import NamedTuple

from branchline.domain.conversations.memory.tokens import cut_to, tokens_in

DEFAULT_BUDGET = 4000
MOST_RECENT = 100
"""Turns. It bounds the work of assembling, however short they are."""
KEPT_WHOLE = 5
"""The last turns, which come before all else and are never summarised."""
_ENTITIES_SHARE, _INTROSPECTIONS_SHARE = 0.1, 0.15
_FEWEST_WORTH_CUTTING = 20


class Offer(NamedTuple):
    """Each list is of texts, the most wanted first."""

    turns: Sequence[str]
    summaries: Sequence[str]
    entities: Sequence[str]
    introspections: Sequence[str]


class Fit(NamedTuple):
    taken: Offer
    """Of each list, its start. A text that was cut differs from the one offered."""
    tokens: int
    wanted: int
    """The tokens, had no turn or summary been left out or cut."""


def fit(offer: Offer, budget: int) -> Fit:
    left = budget

    def take(texts: Sequence[str], share: float = 1) -> list[str]:
        """Up to the first that does not fit. One that could never fit is cut instead."""
        nonlocal left
        most = int(budget * share)
        room, taken = min(left, most), []
        for text in texts:
            if tokens_in(text) > most and room > _FEWEST_WORTH_CUTTING:
                text = cut_to(text, room // 2)
            if (cost := tokens_in(text)) > room:
                break
            taken.append(text)
            room, left = room - cost, left - cost
        return taken

    turns = [cut_to(text, budget) for text in offer.turns[:1]]
    left -= sum(map(tokens_in, turns))
    turns += take(offer.turns[1:KEPT_WHOLE])
    entities = take(offer.entities, _ENTITIES_SHARE)
    introspections = take(offer.introspections, _INTROSPECTIONS_SHARE)
    summaries = take(offer.summaries)
    if len(turns) == KEPT_WHOLE:
        turns += take(offer.turns[KEPT_WHOLE:])
    wanted = sum(map(tokens_in, (*offer.turns, *offer.summaries, *entities, *introspections)))
    return Fit(Offer(turns, summaries, entities, introspections), budget - left, wanted)
