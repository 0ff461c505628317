"""Bytes to text: the encoding that a file shows, and one kind of line end."""

import codecs
import io
import json
from collections.abc import Iterator
from typing import BinaryIO

from branchline.domain.errors import BadInput, quoted

_CHUNK_BYTES = 64 * 1024
_ARCHIVES = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"\x28\xb5\x2f\xfd": "Zstandard"}
_NOT_TEXT = "This is a binary file, not JSON Lines or a JSON array."


def read_text(file: BinaryIO, encoding: str | None) -> Iterator[str]:
    """The file's text in pieces, with CRLF and CR as LF.

    All the text before a byte that cannot be decoded is given first, so the reader knows its line.
    """
    chunk = _read(file)
    encoding = _encoding_of(chunk, encoding)
    decoder = codecs.getincrementaldecoder(encoding)()
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    while True:
        state = decoder.getstate()
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            decoder.setstate(state)
            yield newlines.decode(_good_start(decoder, chunk), final=True)
            raise _undecodable(error, encoding) from None
        yield newlines.decode(text, final=not chunk)
        if not chunk:
            return
        chunk = _read(file)


def _read(file: BinaryIO) -> bytes:
    try:
        return file.read(_CHUNK_BYTES)
    except OSError as error:
        raise BadInput(f"The file cannot be read: {error.strerror}.") from None


def _encoding_of(head: bytes, stated: str | None) -> str:
    if stated is not None:
        try:
            "{}".encode(stated)
        except (LookupError, ValueError):
            raise BadInput(
                f"{quoted(stated)} is not a text encoding. Use one such as cp1252 or shift_jis.",
                field="--encoding",
            ) from None
    for magic, name in _ARCHIVES.items():
        if head.startswith(magic):
            raise BadInput(f"This is a {name} archive. Unpack it, or pipe its contents in.")
    # JSON starts with an ASCII character, so UTF-16 and UTF-32 show even without a mark.
    shown = json.detect_encoding(head)
    encoding = stated if stated and shown == "utf-8" else shown
    start = head.decode(shown, "replace")[:64]
    if "\0" in start:
        raise BadInput(_NOT_TEXT)
    return encoding


def _good_start(decoder: codecs.IncrementalDecoder, chunk: bytes) -> str:
    pieces = []
    for index in range(len(chunk)):
        try:
            pieces.append(decoder.decode(chunk[index : index + 1]))
        except UnicodeError:
            break
    return "".join(pieces)


def _undecodable(error: UnicodeError, encoding: str) -> BadInput:
    name = encoding.removesuffix("-sig").upper()
    if not isinstance(error, UnicodeDecodeError):
        return BadInput(f"The text is not {name}. Name its encoding with --encoding.")
    if name == "UTF-8" and b"\0" in error.object:
        return BadInput(_NOT_TEXT)
    around = error.object[max(0, error.start - 20) : error.end + 20]
    return BadInput(
        f"Byte 0x{error.object[error.start]:02X} in {repr(around)[1:]} is not {name}. If the file "
        "is in a legacy code page, name it with --encoding, such as --encoding cp1252."
    )
