"""Any value as one short line. The work is bounded by the line's length, not by the value's."""

from itertools import islice

from branchline.domain.json_values import Json, decode, encode

_MOST_ITEMS, _LEAST_ROOM, _LONGEST_JSON_TEXT = 8, 24, 20_000


def clipped(text: str, room: int) -> str:
    line = " ".join(text[: room * 8].split())
    is_whole = len(line) <= room and len(text) <= room * 8
    return line if is_whole else line[: room - 1].rstrip() + "…"


def unwrapped(value: Json) -> Json:
    """Without a LangGraph saver's type tag, and with JSON read out of text, as tools send it."""
    if isinstance(value, dict) and "$type" in value and "value" in value:
        return value["value"]
    if isinstance(value, str) and value[:1] in ("{", "[") and len(value) <= _LONGEST_JSON_TEXT:
        try:
            return decode(value)
        except (ValueError, RecursionError):
            pass
    return value


def shortened(value: Json, room: int, depth: int = 0) -> str:
    """An object loses its braces at the top, where nothing needs setting apart."""
    value = unwrapped(value)
    if isinstance(value, str):
        return clipped(value, room) or '""'
    if not isinstance(value, dict | list) or not value:
        return clipped(encode(value).decode(), room)
    if depth > 2:
        return "{…}" if isinstance(value, dict) else "[…]"
    if isinstance(value, list):
        items = [("", item) for item in value[:_MOST_ITEMS]]
        return f"[{listed(items, len(value), room - 2, depth)}]"
    items = [(f"{clipped(key, 30)}: ", item) for key, item in islice(value.items(), _MOST_ITEMS)]
    inside = listed(items, len(value), room - 2, depth)
    return f"{{{inside}}}" if depth else inside


def listed(items: list[tuple[str, Json]], count: int, room: int, depth: int = 0) -> str:
    """The first of `count` items, each after its label. A long one leaves room for the others."""
    texts = [label + shortened(item, max(room, _LEAST_ROOM), depth + 1) for label, item in items]
    left, shares = room, {}
    for place, index in enumerate(sorted(range(len(texts)), key=lambda at: len(texts[at]))):
        shares[index] = max(left // (len(texts) - place) - 2, len(items[index][0]) + _LEAST_ROOM)
        left -= min(len(texts[index]), shares[index]) + 2
    parts: list[str] = []
    for index, text in enumerate(texts):
        part = clipped(text, shares[index])
        if parts and len(part) > room:
            break
        parts.append(part)
        room -= len(part) + 2
    return ", ".join([*parts, f"+{count - len(parts):,}"] if count > len(parts) else parts)
