"""What counts as a word, in stored text and in a search alike.

A word is what stands between spaces. Its *pieces* are its runs of letters and digits, or its single
characters in a script that has no spaces. A search's word matches where its pieces follow each
other, so `ORD-1042` and `退款申请` are found by one rule.
"""

import re
import unicodedata
from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import accumulate, filterfalse, pairwise, repeat

from branchline.domain.errors import LimitExceeded
from branchline.domain.json_values import checked_text

LONGEST_SEARCH = 500
_LONGEST_PIECE = 64
_PAIRS_LOOKED_UP = 8
_CHARACTERS_REMEMBERED = 50_000

# Thai, Lao, Myanmar, Khmer, kana and Han. Hangul too, since Korean joins particles to a word.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u30ff\u3400-\u9fff\uac00-\ud7af"
    "\U00020000-\U0003ffff]"
)
# Accents, the vowel points of Hebrew and Arabic, soft hyphens, and the selectors of an emoji's look
_IGNORED = re.compile("[\u00ad\u0300-\u036f\u05b0-\u05bd\u064b-\u0652\ufe00-\ufe0f]")
_HALF_WIDTH_KANA = re.compile("[\uff66-\uff9f]+")
_WITHOUT_STROKE = str.maketrans("øłđħ\u0131", "oldhi")
_TOO_LONG = re.compile(f"([^- ]{{{_LONGEST_PIECE}}})[^- ]+")


class _Folding(dict[int, str]):
    """For `str.translate`. What it gives has pieces, spaces, and `-` for all that joins pieces."""

    def __missing__(self, code: int) -> str:
        plain = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", chr(code)).casefold())
        bare = unicodedata.normalize("NFC", _IGNORED.sub("", plain).translate(_WITHOUT_STROKE))
        folded = "".join(map(_folded, bare))
        if len(self) < _CHARACTERS_REMEMBERED:
            self[code] = folded
        return folded


def _folded(character: str) -> str:
    kind = unicodedata.category(character)
    if character.isspace():
        return " "
    if kind == "So" or (kind[0] in "LNM" and _UNSPACED.match(character)):
        return f"-{character}-"
    return character if kind[0] in "LNM" else "-"


_FOLDING = _Folding()


def composed(text: str) -> str:
    """The same to the eye, with each letter as one character."""
    if text.isascii():
        return text
    widen = partial(unicodedata.normalize, "NFKC")
    return unicodedata.normalize("NFC", _HALF_WIDTH_KANA.sub(lambda kana: widen(kana[0]), text))


def fold(text: str) -> str:
    return composed(text).translate(_FOLDING)


def marks_by_term(texts: Iterable[tuple[str, str]]) -> dict[str, str]:
    """What the index keeps: each piece, and each two that follow each other in a word.

    Each text comes with a mark of one character. A term has those of its texts, each once.
    """
    by_word = defaultdict[str, list[str]](list)
    for mark, text in texts:
        # Most joiners are punctuation at a word's end, which would send it the slow way below.
        words = set(fold(text).replace("- ", " ").split())
        deque(map(list.append, map(by_word.__getitem__, words), repeat(mark)), 0)
    marks = dict(zip(by_word, map("".join, by_word.values()), strict=True))
    others = set(filterfalse(str.isalnum, marks))
    if marks and max(map(len, marks)) > _LONGEST_PIECE:
        others.update(one for one in marks if len(one) > _LONGEST_PIECE)
    inner = defaultdict[str, list[str]](list)
    for word in others:
        own = marks.pop(word)
        short = _TOO_LONG.sub(r"\1", word) if len(word) > _LONGEST_PIECE else word
        pieces = short.replace("-", " ").split()
        for term in {*pieces, *map("-".join, pairwise(pieces))}:
            inner[term].append(own)
    for term, some in inner.items():
        is_alone = len(some) == 1 and term not in marks
        marks[term] = some[0] if is_alone else "".join({*marks.get(term, ""), *"".join(some)})
    return marks


class Word:
    def __init__(self, pieces: Sequence[str]) -> None:
        pairs = list(dict.fromkeys(map("-".join, pairwise(pieces))))
        self.terms = pairs[:: -(-len(pairs) // _PAIRS_LOOKED_UP)] if pairs else list(pieces)
        self.needs_confirming = len(pieces) > 2
        """Whether a text can have all its terms and not have the word."""
        self.pattern = _pattern(pieces, "-+")


class Search:
    """Every character of its text is taken as text."""

    def __init__(self, text: str) -> None:
        if len(checked_text(text, "text") or "") > LONGEST_SEARCH:
            raise LimitExceeded(f"A search has at most {LONGEST_SEARCH} characters.", field="text")
        split = (word.replace("-", " ").split() for word in fold(text).split())
        words = [tuple(piece[:_LONGEST_PIECE] for piece in one) for one in split if one]
        self.words = [Word(pieces) for pieces in dict.fromkeys(words)]
        self._phrase = _pattern([piece for one in words for piece in one], "[- ]+")

    def words_in(self, folded: str) -> frozenset[Word]:
        return frozenset(one for one in self.words if one.pattern.search(folded))

    def is_phrase_in(self, folded: str) -> bool:
        return self._phrase.search(folded) is not None

    def spans_in(self, text: str) -> list[tuple[int, int]]:
        """Where a composed text has the whole phrase, or else any of the words. They may touch."""
        folded = text.translate(_FOLDING)
        patterns = [self._phrase] if self.is_phrase_in(folded) else [w.pattern for w in self.words]
        spans = sorted(found.span() for one in patterns for found in one.finditer(folded))
        if text.isascii():
            return spans
        ends = list(accumulate(map(len, map(_FOLDING.__getitem__, map(ord, text)))))
        return [(bisect_right(ends, start), bisect_left(ends, stop) + 1) for start, stop in spans]


def _pattern(pieces: Sequence[str], between: str) -> re.Pattern[str]:
    """It looks behind only once it has the first piece, so that `re` can skip ahead to that."""
    parts = [
        re.escape(piece)
        + ("" if index else f"(?<![^- ]{re.escape(piece)})")
        + ("[^- ]*+" if len(piece) == _LONGEST_PIECE else "")
        for index, piece in enumerate(pieces)
    ]
    return re.compile(between.join(parts) + "(?![^- ])")
