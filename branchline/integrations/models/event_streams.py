"""Server-sent events, read from bytes that are pushed in, and the JSON that they carry."""

import json
import re

import msgspec

from branchline.domain.json_values import Json, decode, encode

DONE = "[DONE]"
_LINE_END = re.compile(rb"\r\n|\r|\n")


class EventReader:
    def __init__(self) -> None:
        self._rest = bytearray()
        self._after_return = False
        self._name = b""
        self._data: list[bytes] = []

    def feed(self, chunk: bytes) -> list[tuple[str, bytes]]:
        """The name and data of each event that this chunk completes."""
        if not chunk:
            return []
        whole = chunk.removeprefix(b"\n") if self._after_return else chunk
        self._after_return = chunk.endswith(b"\r")
        *lines, rest = _LINE_END.split(whole)
        if lines:
            lines[0], self._rest = bytes(self._rest) + lines[0], bytearray()
        self._rest += rest
        events = []
        for line in lines:
            field, _, value = line.partition(b":")
            if field == b"data":
                self._data.append(value.removeprefix(b" "))
            elif field == b"event":
                self._name = value.strip()
            elif not line:
                if data := b"\n".join(self._data):
                    events.append((self._name.decode(errors="replace"), data))
                self._name, self._data = b"", []
        return events


def written(event: Json) -> bytes:
    if event == DONE:
        return b"data: [DONE]\n\n"
    name = f"event: {event['type']}\n" if "type" in event and "choices" not in event else ""
    return b"%bdata: %b\n\n" % (name.encode(), encode(event))


def parsed(content: bytes) -> Json:
    """As leniently as the SDKs do, with null for NaN. Raises ValueError."""
    try:
        return decode(content)
    except (msgspec.DecodeError, UnicodeError):
        return json.loads(content.decode(errors="replace"), parse_constant=lambda _: None)


def storable(value: Json) -> Json:
    """JavaScript may cut an emoji in two. Halves that meet are joined, and others are replaced."""
    try:
        encode(value)
    except UnicodeError:
        halves = json.dumps(value, ensure_ascii=False).encode("utf-16", "surrogatepass")
        return json.loads(halves.decode("utf-16", "replace"))
    return value
