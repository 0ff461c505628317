"""Ranking episodes for a query. docs/reference/memory.md gives the formula."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from branchline.adapters.knowledge.full_text import Postings
from branchline.application.memory.ports import Episode
from branchline.domain.ids import IdKind
from branchline.domain.memory.words import stem, words_in

if TYPE_CHECKING:
    from branchline.adapters.knowledge.vectors import Embedder

MOST_QUERY_WORDS = 50
_MOST_CHARACTERS = 100_000
_CANDIDATES = 60
_MEANING, _COVERAGE, _SPEAKER = 0.5, 0.5, 0.2
_NEIGHBOURS = {-2: 0.1, -1: 0.35, 1: 0.25, 2: 0.1}
"""An answer often lacks the words of the question before it."""
_DIGEST = 0.6
"""For a summary or an introspection, which repeats what turns have said."""
_NEAR_WORD = 0.3
_LABEL = re.compile(r"(\w[\w .'-]{0,40}):\s")
_MOST_FOLLOWING = 3


class Index:
    def __init__(self, embedder: "Embedder | None") -> None:
        self._sources: list[str] = []
        """By number. An original and its copies have one."""
        self._numbers: dict[str, int] = {}
        self._follows: list[str | None] = []
        self._following: defaultdict[str, list[int]] = defaultdict(list)
        self._conversations: defaultdict[str | None, dict[int, str]] = defaultdict(dict)
        self._copied: set[int] = set()
        self._hidden: set[str] = set()
        """Group ids."""
        self._removed: set[int] = set()
        self._speakers: list[int | None] = []
        self._postings = Postings()
        self._texts = embedder.new_list() if embedder else None
        self._words = embedder.new_list() if embedder else None

    @property
    def size(self) -> int:
        """In bytes, roughly."""
        return len(self._sources) * 1000 + self._postings.size * 10

    def add(self, episode: Episode) -> None:
        """Adding it again changes nothing."""
        if episode.group_id in self._hidden:
            return
        original = episode.copy_of or episode.source_id
        number = self._numbers.get(original)
        if number is None or number in self._removed:
            number = self._numbers[original] = len(self._sources)
        if episode.copy_of:
            self._copied.add(number)
        self._numbers[episode.source_id] = number
        self._conversations[episode.conversation_id][number] = episode.source_id
        if number == len(self._sources):
            self._index(number, episode)
        elif not episode.copy_of:
            self._sources[number] = original

    def hide(self, group_ids: Collection[str]) -> None:
        """For good. An original or a copy in another conversation goes on standing for both."""
        self._hidden |= (new := {one for one in group_ids if one not in self._hidden})
        numbers = {number for one in new for number in self._conversations.pop(one, {})}
        for number in numbers & self._copied:
            held = [own[number] for own in self._conversations.values() if number in own]
            if held:
                numbers.remove(number)
                if self._sources[number] not in held:
                    self._sources[number] = held[0]
        numbers.update(self._numbers[one] for one in new if one in self._numbers)
        self._removed |= numbers
        self._postings.remove(numbers)
        if self._texts:
            self._texts.removed += numbers

    def _index(self, number: int, episode: Episode) -> None:
        self._sources.append(episode.source_id)
        self._follows.append(episode.follows)
        if episode.follows:
            self._following[episode.follows].append(number)
        new_words = self._postings.add(episode.content[:_MOST_CHARACTERS])
        label = words_in(found[1]) if (found := _LABEL.match(episode.content)) else []
        self._speakers.append(self._postings.number_of(label[0]) if label else None)
        if self._texts and self._words:
            self._texts.append(episode.content)
            for word in new_words:
                self._words.append(word)

    def search(self, query: str, limit: int, conversation_id: str | None) -> dict[str, float]:
        """Similarities by source, the best first."""
        among = None if conversation_id is None else self._conversations.get(conversation_id, {})
        words = query_words(query)
        terms = [term for term in map(self._postings.number_of, words) if term is not None]
        count = max(_CANDIDATES, limit)
        found = self._postings.candidates(terms, count, among)
        found += self._texts.nearest(query, count // 2 + limit, among) if self._texts else []
        found = [one for one in found if one not in self._removed]
        pool = {*found, *(near for one in found for near, _ in self._around(one))} - self._removed
        if not (ranked := sorted(one for one in pool if among is None or one in among)):
            return {}
        own, closeness = self._own_scores(query, words, ranked)

        def score(number: int) -> float:
            nearby: dict[int, float] = {}
            for near, offset in self._around(number):
                nearby[offset] = max(nearby.get(offset, 0), own.get(near, 0))
            total = own[number] + sum(_NEIGHBOURS[offset] * nearby[offset] for offset in nearby)
            total += _SPEAKER * (self._speakers[number] in terms)
            return (
                total if self._sources[number].startswith(IdKind.ALTERNATIVE) else total * _DIGEST
            )

        best = sorted(((score(number), number) for number in ranked), reverse=True)[:limit]
        # Scores only compare. How close the closest is says what the best is worth.
        scale = max(closeness) / best[0][0] if best[0][0] else 0
        sources = among or self._sources
        return {sources[number]: round(min(1, value * scale), 4) for value, number in best if value}

    def _own_scores(
        self, query: str, words: list[str], numbers: Sequence[int]
    ) -> tuple[dict[int, float], list[float]]:
        postings, terms = self._postings, [*map(self._postings.number_of, words)]
        weights = [*map(postings.rarity, terms)]
        rarities = {
            term: weight for term, weight in zip(terms, weights, strict=True) if term is not None
        }
        texts = [postings.score(number, rarities) for number in numbers]
        groups = [postings.terms[number] for number in numbers]
        meanings = self._texts.cosines(query, numbers) if self._texts else [0.0] * len(numbers)
        nearness = [[float(term in group) for term in terms] for group in map(set, groups)]
        if self._words and words:
            similar = self._words.best_in_each(words, groups)
            nearness = [[*map(max, *rows)] for rows in zip(nearness, similar, strict=True)]
        whole, best = sum(weights) or 1, max(texts) or 1
        coverages = [
            sum(
                weight * near
                for weight, near in zip(weights, row, strict=True)
                if near > _NEAR_WORD
            )
            / whole
            for row in nearness
        ]
        parts = zip(numbers, texts, meanings, coverages, strict=True)
        own = {
            number: text / best + _MEANING * meaning + _COVERAGE * coverage
            for number, text, meaning, coverage in parts
        }
        return own, [*meanings, *coverages]

    def _around(self, number: int) -> Iterator[tuple[int, int]]:
        """The turns up to two away, each with its offset."""
        if (before := self._before(number)) is not None:
            yield before, -1
            if (earlier := self._before(before)) is not None:
                yield earlier, -2
        for after in self._after(number):
            yield after, 1
            yield from ((later, 2) for later in self._after(after))

    def _before(self, number: int) -> int | None:
        return self._numbers.get(self._follows[number] or "")

    def _after(self, number: int) -> list[int]:
        return self._following.get(self._sources[number], [])[-_MOST_FOLLOWING:]


def query_words(query: str) -> list[str]:
    """One for each of its first terms."""
    by_stem = {stem(word): word for word in words_in(query[:_MOST_CHARACTERS])}
    return list(islice(by_stem.values(), MOST_QUERY_WORDS))
