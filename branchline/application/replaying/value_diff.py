"""How two JSON values differ, in lines for a person."""

import json
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from itertools import islice, zip_longest
from unicodedata import normalize

from branchline.domain.execution.evaluation import canonical
from branchline.domain.json_values import Json

_MOST_LINES = 40
_WIDTH = 160
_CONTEXT = 40
_MOST_ALIGNED = 2000
_ABSENT: Json = object()


def diff_lines(before: Json, after: Json) -> list[str]:
    """The path of each part that differs, then its old lines after `-` and its new after `+`."""
    lines = list(islice(_diff(before, after, ""), _MOST_LINES + 1))
    return [*lines[:_MOST_LINES], "… and more"] if len(lines) > _MOST_LINES else lines


def brief(value: Json) -> str:
    return _shortened(_json(value))


def _diff(old: Json, new: Json, path: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            step = f".{key}" if key.isidentifier() else f"[{_json(key)}]"
            yield from _diff(old.get(key, _ABSENT), new.get(key, _ABSENT), path + step)
    elif isinstance(old, list) and isinstance(new, list):
        for gone, come in _unlike([*map(canonical, old)], [*map(canonical, new)]):
            for was, now in zip_longest(gone, come):
                items = _ABSENT if was is None else old[was], _ABSENT if now is None else new[now]
                yield from _diff(*items, f"{path}[{was if now is None else now}]")
    elif old is _ABSENT or new is _ABSENT or canonical(old) != canonical(new):
        if path:
            yield f"{path.removeprefix('.')}:"
        if isinstance(old, str) and isinstance(new, str) and "\n" in old + new:
            yield from _of_lines(old.split("\n"), new.split("\n"))
        else:
            yield from _pair(*(None if one is _ABSENT else _json(one) for one in (old, new)))


def _of_lines(old: list[str], new: list[str]) -> Iterator[str]:
    for gone, come in _unlike(old, new):
        yield f"@ line {come.start + 1}"
        for was, now in zip_longest(gone, come):
            yield from _pair(
                None if was is None else _visible(old[was]),
                None if now is None else _visible(new[now]),
            )


def _unlike(
    old: list[str] | list[bytes], new: list[str] | list[bytes]
) -> list[tuple[range, range]]:
    """The stretches that differ. Aligning long ones could take minutes."""
    start = _shared_length(old, new)
    end = start + _MOST_ALIGNED
    changes = SequenceMatcher(None, old[start:end], new[start:end]).get_opcodes()
    return [
        (range(start + a, start + b), range(start + c, start + d))
        for tag, a, b, c, d in changes
        if tag != "equal"
    ]


def _shared_length(old: Sequence[object], new: Sequence[object]) -> int:
    unlike = (at for at, (was, now) in enumerate(zip(old, new, strict=False)) if was != now)
    return next(unlike, min(len(old), len(new)))


def _pair(old: str | None, new: str | None) -> Iterator[str]:
    """Long lines are shown from just before where they part."""
    skipped = 0
    if old and new and normalize("NFKC", old) == normalize("NFKC", new):  # they look the same
        old, new = (one.encode("ascii", "backslashreplace").decode() for one in (old, new))
    if old is not None and new is not None and max(len(old), len(new)) > _WIDTH:
        skipped = max(_shared_length(old, new) - _CONTEXT, 0)
    for sign, line in (("-", old), ("+", new)):
        if line is not None:
            yield f"{sign} {'…' * bool(skipped)}{_shortened(line[skipped:])}"


def _visible(line: str) -> str:
    return line if line and line == line.rstrip() else _json(line)


def _shortened(line: str) -> str:
    return line if len(line) <= _WIDTH else f"{line[:_WIDTH]}…"


def _json(value: Json) -> str:
    return json.dumps(value, ensure_ascii=False)
