"""What is new in an argument that is stored as an edit to an earlier one."""

import re
from collections.abc import Callable, Iterator
from functools import partial

from branchline.domain.functions.arguments import SAME, applied
from branchline.domain.json_values import Json

_CONTEXT = 60
_LONGEST_WORD = 200
_REST_OF_A_WORD = re.compile(rf"\S{{0,{_LONGEST_WORD}}}")

_Old = Callable[[], Json]


def new_in(edit: Json, old: _Old) -> Iterator[Json]:
    """`old` may have to read far back, so it is called only where a text was edited."""
    if edit == SAME:
        return
    if "new" in edit:
        yield edit["new"]
    elif "keys" in edit:
        for key, inner in edit["keys"].items():
            yield from new_in(inner, partial(_within, old, key))
    elif any(map(_is_of_a_list, pieces := edit["join"])):
        for piece in filter(_is_of_a_list, pieces):
            if "new" in piece:
                yield piece["new"]
            else:
                yield from new_in(piece["edit"], partial(_within, old, piece["item"]))
    elif isinstance(text := old(), str):
        yield _around_change(applied(text, edit), pieces)


def _within(old: _Old, place: str | int) -> Json:
    return old()[place]


def _is_of_a_list(piece: Json) -> bool:
    return isinstance(piece, dict) and not isinstance(piece.get("new"), str)


def _around_change(text: str, pieces: list[Json]) -> str:
    """An edit may begin inside a word: from `ORD-1042` to `ORD-1043`, it holds only `3`."""
    kept = [one[1] - one[0] if isinstance(one, list) else 0 for one in pieces]
    start = max(kept[0] - _CONTEXT, 0)
    stop = min(len(text) - (kept[-1] if len(kept) > 1 else 0) + _CONTEXT, len(text))
    start -= _word_length(text[max(start - _LONGEST_WORD, 0) : start][::-1])
    return text[start : stop + _word_length(text[stop : stop + _LONGEST_WORD])]


def _word_length(text: str) -> int:
    return found.end() if (found := _REST_OF_A_WORD.match(text)) else 0
