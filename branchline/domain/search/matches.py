"""Choosing the places that show best why a run was found, and an excerpt of each."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from branchline.domain.search.words import Search, Word, composed, fold

_BEFORE = 40
_LENGTH = 160
_SPACES = re.compile(r"\s+")


class Said(NamedTuple):
    """The lines of one event, or of an input, that are new on its branch."""

    branch_id: str | None
    """None for the workflow's own input."""
    sequence: int | None
    module_name: str | None
    lines: list[str]


class Hit(NamedTuple):
    said: Said
    line: str
    words: frozenset[Word]
    """Those in any of the lines."""
    is_phrase: bool


class Part(NamedTuple):
    text: str
    is_match: bool


def hit_in(said: Said, search: Search) -> Hit | None:
    if not (words := search.words_in(whole := fold("\n".join(said.lines)))):
        return None
    if not search.is_phrase_in(whole):
        line = max(said.lines, key=lambda one: len(search.words_in(fold(one))))
        return Hit(said, line, words, False)
    alone = next((one for one in said.lines if search.is_phrase_in(fold(one))), None)
    return Hit(said, alone or " ".join(said.lines), words, True)


def best_of(hits: Iterable[Hit], most: int) -> list[Hit]:
    """The whole phrase first, then whatever shows the most words not yet shown, then the oldest."""
    left, chosen, shown = list(hits), list[Hit](), set[Word]()
    while left and len(chosen) < most:
        ranks = [(one.is_phrase, len(one.words - shown), len(one.words)) for one in left]
        chosen.append(left.pop(ranks.index(max(ranks))))
        shown |= chosen[-1].words
    return chosen


def excerpt_of(line: str, search: Search) -> list[Part]:
    text = composed(_SPACES.sub(" ", line).strip())
    spans = search.spans_in(text) or [(0, 0)]
    first, end_of_first = spans[0]
    start = max(min(first - _BEFORE, len(text) - _LENGTH // 2), 0)
    stop = max(start + _LENGTH, min(end_of_first, start + 4 * _LENGTH))
    if start and (space := text.find(" ", start, first)) >= 0:
        start = space + 1
    if stop < len(text) and (space := text.rfind(" ", max(end_of_first, stop - 20), stop)) >= 0:
        stop = space
    parts, at = [], start
    for begin, end in _merged([one for one in spans if one[0] < stop]):
        parts += [Part(text[at:begin], False), Part(text[begin : min(end, stop)], True)]
        at = end
    parts.append(Part(text[at:stop] + "…" * (stop < len(text)), False))
    parts[0] = Part("…" * (start > 0) + parts[0].text, False)
    return [one for one in parts if one.text]


def _merged(spans: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, stop in spans:
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return merged
