"""When two names are the same, and the simple rules that find names without a model."""

import re
import unicodedata
from collections.abc import Iterator
from hashlib import blake2b
from itertools import pairwise

from msgspec import Struct

from branchline.domain.memory.words import STOP_WORDS, sentences_in

LONGEST_NAME = 200
MOST_FOUND = 30
_MOST_WORDS = 5
_MOST_READ = 20_000
_WORD = re.compile(r"\w+(?:[+#]+(?!\w))?")
_POSSESSIVE = re.compile(r"(?<=\w)['\u2019]s\b", re.IGNORECASE)
_CODE = re.compile(r"```.*?(?:```|\Z)", re.DOTALL)
_RELATION = re.compile(r"(?: [a-z]+){1,4} ")
_NOT_NAMES = STOP_WORDS | {"dear", "hello", "hey", "hi", "ok", "please", "thanks", "yes"}


class Found(Struct, frozen=True):
    name: str
    type: str | None = None
    description: str | None = None


class Related(Struct, frozen=True, rename={"from_name": "from", "to_name": "to"}):
    from_name: str
    relation: str
    to_name: str


class Findings(Struct, frozen=True):
    """What one episode tells of."""

    entities: list[Found]
    relationships: list[Related] | None = None


def name_key(name: str) -> str:
    """Names with one key are one entity. Case, punctuation and a leading "the" do not count."""
    key = " ".join(_words(name)).casefold()
    return key.removeprefix("the ") or name.strip()


def fingerprint(stream: str, text: str) -> str:
    """By which one user's memory knows a text again once it has been erased."""
    return blake2b(f"{stream} {text}".encode(), digest_size=8).hexdigest()


def phrases_in(text: str) -> Iterator[tuple[str, list[str]]]:
    """The key of each run of a few words, and those words."""
    words = _words(text[:_MOST_READ])
    folded = [word.casefold() for word in words]
    for start in range(len(words)):
        for stop in range(start + 1, min(start + _MOST_WORDS, len(words)) + 1):
            yield " ".join(folded[start:stop]), words[start:stop]


def find_by_rules(text: str) -> Findings:
    """A name is a run of capitalised words, and a few words between two names relate them."""
    names: dict[str, None] = {}
    related = []
    for sentence in sentences_in(_CODE.sub("\n", text[:_MOST_READ])):
        runs, linked = _capitalised(sentence), set()
        for one, other in pairwise(runs):
            between = sentence[one.stop : other.start]
            if _RELATION.fullmatch(between) and _is_verb(between.split()[0]):
                related.append(Related(sentence[one], between.strip(), sentence[other]))
                linked.add(one.start)
        for run in runs:
            name = sentence[run]
            # Any word may have a capital at the start of a sentence.
            opens = not any(map(str.isalpha, sentence[: run.start].rpartition(":")[2]))
            if not opens or " " in name or not name.istitle() or run.start in linked:
                names[name] = None
    return Findings([Found(name) for name in names], related)


def _words(text: str) -> list[str]:
    return _WORD.findall(_POSSESSIVE.sub("", unicodedata.normalize("NFKC", text)))


def _capitalised(sentence: str) -> list[slice]:
    runs: list[slice] = []
    for word in _WORD.finditer(sentence):
        if word[0][0].isupper() and word[0].casefold() not in _NOT_NAMES:
            joins = runs and sentence[runs[-1].stop : word.start()] in (" ", "-")
            runs.append(slice(runs.pop().start if joins else word.start(), word.end()))
    return [run for run in runs if run.stop - run.start > 1]


def _is_verb(word: str) -> bool:
    is_inflected = word.endswith(("s", "ed")) and word not in STOP_WORDS
    return is_inflected or word in ("is", "was", "has", "met", "left")
