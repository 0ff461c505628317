"""When to compress a path, which part of it and to what size, and doing so without a model."""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from itertools import groupby

from branchline.domain.conversations.conversation import Path
from branchline.domain.conversations.memory_state import PathRange, SummaryMade
from branchline.domain.memory.budget import (
    KEPT_WHOLE,
    LARGEST_WINDOW,
    SMALLEST_WINDOW,
    SUMMARIES_SHARE,
)
from branchline.domain.memory.model_tokens import cut_to, tokens_in
from branchline.domain.memory.prompt_lines import summary_line
from branchline.domain.memory.words import sentences_in, terms_in

TRIGGER = 0.8
HIGHEST_LEVEL = 5
_TARGET, _GENTLER_TARGET = 0.3, 0.4
_LOWEST_RATIO, _LOWEST_SIMILARITY = 0.2, 0.7
_ONE_SUMMARYS_SHARE = 0.1
_FEWEST_TOKENS = 8


class Flaw(StrEnum):
    TOO_SHORT = "TOO_SHORT"
    LOSSY = "LOSSY"


def ratio_of(summary: SummaryMade) -> float:
    return tokens_in(summary.content) / max(summary.quality.original_tokens, 1)


def flaws_of(summary: SummaryMade) -> list[Flaw]:
    has = {
        Flaw.TOO_SHORT: ratio_of(summary) < _LOWEST_RATIO,
        Flaw.LOSSY: summary.quality.similarity < _LOWEST_SIMILARITY,
    }
    return [flaw for flaw in Flaw if has[flaw]]


def target_tokens(original: int, budget: int, earlier: Sequence[SummaryMade]) -> int:
    ratio = _GENTLER_TARGET if _last_is(Flaw.TOO_SHORT, earlier) else _TARGET
    return max(_FEWEST_TOKENS, int(min(original * ratio, budget * _ONE_SUMMARYS_SHARE)))


def next_window(
    path: Path, summaries: Sequence[SummaryMade], budget: int, size: int
) -> tuple[PathRange, list[str]] | None:
    """The oldest turns that no summary covers. Summaries go first if they take too much room."""
    start = summaries[-1].span.last_depth + 1 if summaries else 0
    turns = size if not _last_is(Flaw.LOSSY, summaries) else SMALLEST_WINDOW
    oldest = path.between(start, min(start + turns, len(path) - KEPT_WHOLE))
    weight = sum(tokens_in(summary_line(one.content)) for one in summaries)
    are_heavy = weight > budget * (SUMMARIES_SHARE - _ONE_SUMMARYS_SHARE)
    are_many = len(summaries) > HIGHEST_LEVEL * LARGEST_WINDOW
    has_turns = len(oldest) >= SMALLEST_WINDOW
    if (are_heavy or are_many or not has_turns) and (
        merged := _mergeable(summaries, size, must=are_heavy)
    ):
        last = merged[-1].span
        span = PathRange(merged[0].span.first_depth, last.last_depth, last.last_id)
        return span, [one.id for one in merged]
    if has_turns:
        return PathRange(start, start + len(oldest) - 1, oldest[-1].id), [one.id for one in oldest]
    return None


def _mergeable(summaries: Sequence[SummaryMade], size: int, *, must: bool) -> Sequence[SummaryMade]:
    """The newest run of one level that fills a window. If it must, as few as two will do."""
    runs = [list(run)[:size] for _, run in groupby(summaries, lambda one: one.level)][::-1]
    windows = [run for run in runs if len(run) >= SMALLEST_WINDOW]
    for window in [*windows, *runs, summaries[-2:]] if must else windows:
        if len(window) > 1 and all(one.level < HIGHEST_LEVEL for one in window):
            return window
    return ()


def _last_is(flaw: Flaw, summaries: Sequence[SummaryMade]) -> bool:
    return bool(summaries) and flaw in flaws_of(summaries[-1])


def extract(passages: Sequence[tuple[str, str]], tokens: int) -> str:
    """Of labelled passages, the sentences that cover the most terms for their length, in order."""
    lines = [
        cut_to(label + sentence, max(tokens - 1, 1))
        for label, text in passages
        for sentence in sentences_in(text)
    ]
    terms = [set(terms_in(line)) for line in lines]
    counts = Counter(term for own in terms for term in own)
    uncovered = {term: 1 + math.log(count) for term, count in counts.items()}

    def worth(index: int) -> float:
        gain = math.fsum(uncovered.get(term, 0) for term in terms[index])
        return gain / math.sqrt(tokens_in(lines[index]) + 1)

    # A line's worth only falls, so one that is still the best when weighed again is the best.
    heap = sorted((-worth(index), index) for index in range(len(lines)))
    chosen: list[int] = []
    while heap:
        index = heapq.heappop(heap)[1]
        cost, now = tokens_in(lines[index] + "\n"), worth(index)
        if chosen and (cost > tokens or not now):
            continue
        if heap and (-now, index) > heap[0]:
            heapq.heappush(heap, (-now, index))
            continue
        chosen.append(index)
        tokens -= cost
        for term in terms[index]:
            uncovered.pop(term, None)
    return "\n".join(lines[index] for index in sorted(chosen))
