"""Seeded text with the statistics of speech: a few common words, many rare ones, some names."""

import random
from itertools import accumulate, product

_SYLLABLES = [consonant + vowel for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]
_VOCABULARY = 30_000


class Prose:
    def __init__(self, seed: int = 0) -> None:
        self._random = random.Random(seed)
        words = ["".join(parts) for parts in product(_SYLLABLES, repeat=3)]
        self.vocabulary = random.Random(0).sample(words, _VOCABULARY)
        """The commonest first."""
        self._zipf = list(accumulate(1 / rank for rank in range(1, _VOCABULARY + 1)))

    def words(self, count: int) -> str:
        return " ".join(self._random.choices(self.vocabulary, cum_weights=self._zipf, k=count))

    def turn(self) -> str:
        name = self._random.choice(self.vocabulary[-200:]).title()
        return f"We {self.words(12)} with {name}. It {self.words(14)}."
