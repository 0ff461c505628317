"""Finding a value in others. Nothing records where code took a value from, so its look must do."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import takewhile
from typing import TypeVar

import msgspec

from branchline.domain.json_values import Json, Path, as_text

T = TypeVar("T")

# What these hold is a protocol's word, such as "assistant", which any prose may have too.
_LABELS = {"role", "type", "$type", "kind", "part_kind", "object", "finish_reason", "stop_reason"}
_SHORTEST_QUOTE = 2
_SHORTEST_EXCERPT = 12


class Sought:
    """A value, which code may have turned into JSON text or read from it on the way."""

    def __init__(self, value: Json) -> None:
        self.value = value
        self._forms = [value, *_read(value)]

    @cached_property
    def text(self) -> str:
        return as_text(self.value)

    def copies_in(self, whole: Json, path: Path = ()) -> Iterator[Path]:
        """In order. One inside JSON text has the path of that text."""
        if any(whole == form and type(whole) is type(form) for form in self._forms):
            yield path
        elif isinstance(whole, dict | list):
            for key, inner in _members(whole):
                yield from self.copies_in(inner, (*path, key))
        elif isinstance(whole, str) and whole.startswith(("{", "[")):
            yield from (path for read in _read(whole) for _ in self.copies_in(read))

    def is_in(self, whole: Json) -> bool:
        return next(self.copies_in(whole), None) is not None

    def quoted_from(self, whole: Json) -> tuple[float, Path]:
        """How much of it is made of pieces of `whole`, and the smallest part that has them all."""
        shares = {path: share for path, leaf in _leaves(whole, ()) if (share := self._share(leaf))}
        common = takewhile(lambda keys: len(set(keys)) == 1, zip(*shares, strict=False))
        return min(sum(shares.values()), 1), tuple(keys[0] for keys in common)

    def _share(self, leaf: Json) -> float:
        piece, text = as_text(leaf).strip(), self.text.strip()
        if len(text) >= _SHORTEST_EXCERPT and text in piece:
            return 1
        if len(piece) < _SHORTEST_QUOTE or piece not in text:
            return 0
        is_word = len(piece) >= _SHORTEST_EXCERPT or re.search(
            rf"(?<!\w){re.escape(piece)}(?!\w)", text
        )
        return len(piece) / len(text) if is_word else 0


def aligned(found: Sequence[T], copies: int, later: int, passes_on: Callable[[T], bool]) -> T:
    """Which of the equal values that a run has had is the one meant.

    A prompt has `copies` of it, `later` of them after the one meant. They are matched from the end,
    since a prompt may drop its oldest messages. If the run has had more than the prompt holds,
    those go first that a call only passed on.
    """
    spare, kept = len(found) - copies, []
    for one in reversed(found):
        if spare > 0 and passes_on(one):
            spare -= 1
            continue
        kept.append(one)
        if len(kept) > later:
            break
    return kept[-1]


def most_alike(paths: Sequence[Path], whole: Json, neighbours: Json) -> Path:
    """Of equal values, the last whose neighbours, such as a message's id, agree most with these."""

    def agreement(path: Path) -> int:
        around = value_at(whole, path[:-1])
        if not (isinstance(around, dict) and isinstance(neighbours, dict)):
            return 0
        return sum(around.get(key) == value for key, value in neighbours.items())

    return max(reversed(paths), key=agreement)


def value_at(whole: Json, path: Path) -> Json:
    for key in path:
        whole = whole[key]
    return whole


def path_in(whole: Json, pointer: str) -> Path | None:
    """None if the JSON pointer leads nowhere."""
    first, *parts = pointer.split("/")
    path: list[str | int] = []
    for part in parts:
        key = part.replace("~1", "/").replace("~0", "~")
        if isinstance(whole, dict) and key in whole:
            path.append(key)
        elif isinstance(whole, list) and re.fullmatch("[0-9]{1,9}", key) and int(key) < len(whole):
            path.append(int(key))
        else:
            return None
        whole = value_at(whole, (path[-1],))
    return None if first else tuple(path)


def _members(whole: Json) -> Iterator[tuple[str | int, Json]]:
    return iter(whole.items()) if isinstance(whole, dict) else enumerate(whole)


def _leaves(whole: Json, path: Path) -> Iterator[tuple[Path, Json]]:
    if isinstance(whole, dict | list):
        for key, inner in _members(whole):
            if key not in _LABELS:
                yield from _leaves(inner, (*path, key))
    elif whole is not None and not isinstance(whole, bool):
        yield path, whole


def _read(text: Json) -> list[Json]:
    if isinstance(text, str):
        with suppress(msgspec.DecodeError, RecursionError):
            read = msgspec.json.decode(text)
            # Deeper than this, a search of it could overflow the stack.
            return [read] if _is_shallow(read, 100) else []
    return []


def _is_shallow(value: Json, room: int) -> bool:
    if not isinstance(value, dict | list):
        return True
    return room > 0 and all(_is_shallow(inner, room - 1) for _, inner in _members(value))
