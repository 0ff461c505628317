"""A full-text index of numbered texts, scored by BM25."""

import heapq
import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import filterfalse

from branchline.domain.memory.words import stem, words_in

# Anserini's defaults, which hold a text's length against it less than the textbook's do.
_SATURATION, _LENGTH_WEIGHT = 0.9, 0.4
_MOST_POSTINGS = 20_000


class Postings:
    def __init__(self) -> None:
        self.terms: list[array[int]] = []
        """Of each text, by their numbers."""
        self.size = 0
        self._numbers: dict[str, int] = {}
        self._texts: list[array[int]] = []
        """That have each term."""
        self._removed = 0

    def add(self, text: str) -> list[str]:
        """Return a word for each term that is new."""
        own, new = array("I"), []
        for word in words_in(text):
            own.append(term := self._numbers.setdefault(stem(word), len(self._numbers)))
            if term == len(self._texts):
                self._texts.append(array("I"))
                new.append(word)
        for term in set(own):
            self._texts[term].append(len(self.terms))
        self.terms.append(own)
        self.size += len(own)
        return new

    def remove(self, texts: Collection[int]) -> None:
        """The others keep their numbers, and score as if these had never been added."""
        for term in {term for text in texts for term in self.terms[text]}:
            self._texts[term] = array("I", filterfalse(texts.__contains__, self._texts[term]))
        for text in texts:
            self.size -= len(self.terms[text])
            self.terms[text] = array("I")
        self._removed += len(texts)

    def number_of(self, word: str) -> int | None:
        term = self._numbers.get(stem(word))
        return None if term is None or not self._texts[term] else term

    def rarity(self, term: int | None) -> float:
        having = 0 if term is None else len(self._texts[term])
        return math.log(1 + (len(self.terms) - self._removed - having + 0.5) / (having + 0.5))

    def candidates(
        self, terms: Iterable[int], count: int, among: Collection[int] | None
    ) -> list[int]:
        """The best texts, counting each term once. Of a common term it reads only the newest."""
        scores: defaultdict[int, float] = defaultdict(float)
        rarest_first, left = sorted(terms, key=self.rarity, reverse=True), _MOST_POSTINGS
        for done, term in enumerate(rarest_first):
            texts, rarity = self._texts[term], self.rarity(term)
            wanted = texts if among is None else [*filter(among.__contains__, texts)]
            read = wanted[-max(left // (len(rarest_first) - done), count) :]
            left -= len(read)
            for text in read:
                scores[text] += rarity
        (least, per_term), lengths = self._norm(), self.terms
        normed = [(own / (1 + least + per_term * len(lengths[n])), n) for n, own in scores.items()]
        return [text for _, text in heapq.nlargest(count, normed)]

    def score(self, text: int, rarities: Mapping[int, float]) -> float:
        own, (least, per_term) = self.terms[text], self._norm()
        counts, norm = Counter(filter(rarities.__contains__, own)), least + per_term * len(own)
        return sum(rarities[term] * count / (count + norm) for term, count in counts.items())

    def _norm(self) -> tuple[float, float]:
        """What an empty text's counts are held against, and what each term adds to that."""
        per_term = (
            _SATURATION * _LENGTH_WEIGHT * (len(self.terms) - self._removed) / (self.size or 1)
        )
        return _SATURATION * (1 - _LENGTH_WEIGHT), per_term
