"""Splitting text into sentences, and into the terms by which it is found. Stems are English."""

import math
import re
import unicodedata
from collections import Counter
from functools import lru_cache

import snowballstemmer

# Chinese and Japanese have no spaces, so there each character is a word.
_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(f"[{_UNSPACED}]|[^\\W_{_UNSPACED}]{{1,64}}")
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+|(?<=[\u3002\uff01\uff1f])|\n")
_COMMON = """
    a about after again all also am an and any are as at be because been before being both but by
    can could d did didn do does doesn doing don during each for from had has have having he her
    here hers herself him himself his how i if in into is isn it its itself just ll m me might more
    most much must my myself no nor not now of off on once only or other our ours out over own re s
    same she should so some such t than that the their theirs them themselves then there these they
    this those through to too until up us ve very was wasn we were what when where which while who
    whom whose why will with would you your yours yourself
"""
STOP_WORDS = frozenset(_COMMON.split())


def sentences_in(text: str) -> list[str]:
    return [one for one in map(str.strip, _SENTENCE_END.split(text)) if one]


def words_in(text: str) -> list[str]:
    """In lower case, without the commonest."""
    found = _WORD.findall(unicodedata.normalize("NFKC", text).casefold())
    return [word for word in found if word not in STOP_WORDS]


@lru_cache(maxsize=50_000)
def stem(word: str) -> str:
    # A stemmer holds the word that it is working on, so threads cannot share one.
    return str(snowballstemmer.stemmer("english").stemWord(word))


def terms_in(text: str) -> list[str]:
    return [*map(stem, words_in(text))]


def overlap(one: str, other: str) -> float:
    """The cosine of two texts' counts of terms."""
    ours, theirs = Counter(terms_in(one)), Counter(terms_in(other))
    lengths = math.hypot(*ours.values()) * math.hypot(*theirs.values())
    return sum(ours[term] * theirs[term] for term in ours) / lengths if lengths else 0.0
