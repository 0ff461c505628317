"""Fitting what could be remembered into a budget of tokens."""

from collections.abc import Sequence
from typing import NamedTuple

from branchline.domain.memory.model_tokens import cut_to, tokens_in

DEFAULT_BUDGET = 4000
MOST_RECENT = 100
"""Turns. It bounds the work of assembling, however short they are."""
KEPT_WHOLE = 5
"""The last turns, which are never summarised."""
SMALLEST_WINDOW, LARGEST_WINDOW = 5, 10
_UNCOMPRESSIBLE = KEPT_WHOLE + SMALLEST_WINDOW - 1
"""So many turns may have no summary to stand for them yet, so they are cut rather than dropped."""
SUMMARIES_SHARE, _ENTITIES_SHARE, _INTROSPECTIONS_SHARE = 0.4, 0.1, 0.15
_A_CUT_TURNS_SHARE = 0.025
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
    turns = [cut_to(text, budget) for text in offer.turns[:1]]
    left = budget - _tokens(turns)
    spare = left - min(_tokens(offer.turns[1:KEPT_WHOLE]), left // 2)
    context = []
    for texts, share in (
        (offer.summaries, SUMMARIES_SHARE),
        (offer.entities, _ENTITIES_SHARE),
        (offer.introspections, _INTROSPECTIONS_SHARE),
    ):
        most = int(budget * share)
        context.append(taken := _whole(texts, min(spare, most), most))
        spare, left = spare - _tokens(taken), left - _tokens(taken)
    summaries, entities, introspections = context

    least = max(_FEWEST_WORTH_CUTTING, int(budget * _A_CUT_TURNS_SHARE))
    turns += (squeezed := _squeezed(offer.turns[1:_UNCOMPRESSIBLE], left, least))
    left -= _tokens(squeezed)
    summaries += (more := _whole(offer.summaries[len(summaries) :], left, budget))
    left -= _tokens(more)
    if len(turns) == _UNCOMPRESSIBLE:
        turns += (older := _whole(offer.turns[_UNCOMPRESSIBLE:], left, budget))
        left -= _tokens(older)
    wanted = _tokens((*offer.turns, *offer.summaries, *entities, *introspections))
    return Fit(Offer(turns, summaries, entities, introspections), budget - left, wanted)


def _whole(texts: Sequence[str], room: int, most: int) -> list[str]:
    """Up to the first that does not fit. One that could never fit is cut instead."""
    taken = []
    for text in texts:
        if tokens_in(text) > most and room > _FEWEST_WORTH_CUTTING:
            text = cut_to(text, room // 2)
        if (room := room - tokens_in(text)) < 0:
            break
        taken.append(text)
    return taken


def _squeezed(texts: Sequence[str], room: int, least: int) -> list[str]:
    """Each as whole as it can be while leaving `least` for each of the rest."""
    floors, taken = [min(tokens_in(text), least) for text in texts], []
    for index, text in enumerate(texts):
        if floors[index] > room:
            break
        taken.append(cut_to(text, max(floors[index], room - sum(floors[index + 1 :]))))
        room -= tokens_in(taken[-1])
    return taken


def _tokens(texts: Sequence[str]) -> int:
    return sum(map(tokens_in, texts))
