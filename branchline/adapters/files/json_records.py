"""Reading JSON Lines, or the items of a JSON array, one at a time.

The standard library parses each value, from a window that slides over the text. That keeps
integers of any size, shows duplicate keys, and tells on which line each value starts.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO

from branchline.adapters.files.text import read_text
from branchline.application.history.transfer.lines import at_line
from branchline.application.history.transfer.ports import Record
from branchline.domain.errors import BadInput, BranchlineError, LimitExceeded, quoted
from branchline.domain.json_values import MAX_DIGITS, Json

# Joining files leaves byte-order marks between values, and DOS tools end a file with Ctrl-Z.
_BLANK = re.compile(r"[\s\ufeff\x1a]*")
# A token that the window cuts in two fails at most this far from the window's end.
_LONGEST_TOKEN = 16


def read_records(file: BinaryIO, encoding: str | None, max_size: int) -> Iterator[Record]:
    window = _Window(read_text(file, encoding), max_size)
    if window.peek() == "[":
        yield from _items(window)
        return
    while window.peek():
        yield window.take_value(in_array=False)


def _items(window: "_Window") -> Iterator[Record]:
    window.skip()
    while window.peek() not in ("]", ""):
        yield window.take_value(in_array=True)
        if window.peek() == ",":
            window.skip()
        elif window.peek() not in ("]", ""):
            raise window.error(f"Expected a comma or ] after an item, got {quoted(window.peek())}.")
    if not window.peek():
        raise window.error("The array is not closed, so the file may have been cut off.")
    window.skip()
    if window.peek():
        raise window.error("There is more after the end of the array. A file holds one array.")


def _object(pairs: list[tuple[str, Json]]) -> Json:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise BadInput(f"The key {quoted(key)} is twice in one object. Keep one.")
    return members


def _integer(digits: str) -> int:
    # int() would fail here with no path. The stand-in is refused later, by its path.
    return int(digits) if len(digits) <= MAX_DIGITS + 1 else int(10**MAX_DIGITS)


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_int=_integer)


class _Window:
    def __init__(self, pieces: Iterator[str], max_size: int) -> None:
        self._pieces = pieces
        self._max_size = max_size
        self._text = ""
        self._at = 0
        self._line = 1
        self._failure: BranchlineError | None = None

    def peek(self) -> str:
        """Move to the next character that is not blank, and return it, or "" at the end."""
        while True:
            if blank := _BLANK.match(self._text, self._at):
                self._move_to(blank.end())
            if self._at < len(self._text):
                return self._text[self._at]
            if not self._widen():
                return ""

    def skip(self) -> None:
        self._at += 1

    def take_value(self, *, in_array: bool) -> Record:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
                break
            except json.JSONDecodeError as error:
                near_end = error.pos >= len(self._text) - _LONGEST_TOKEN
                unfinished = near_end or error.msg.startswith("Unterminated string")
                if unfinished:
                    self._check_size(len(self._text))
                if not (unfinished and self._widen()):
                    raise self._syntax_error(error, in_array) from None
            except RecursionError:
                raise at_line(self._line, LimitExceeded("The JSON is nested too deeply.")) from None
            except BranchlineError as error:
                raise at_line(self._line, error) from None
        self._check_size(end)
        record = Record(self._line, end - self._at, value)
        self._move_to(end)
        return record

    def error(self, message: str) -> BadInput:
        return at_line(self._line, BadInput(message))

    def _move_to(self, position: int) -> None:
        self._line += self._text.count("\n", self._at, position)
        self._at = position

    def _widen(self) -> bool:
        """Double the unread text, so that parsing a long value again and again stays linear."""
        unread = self._text[self._at :]
        added: list[str] = []
        size = 0
        try:
            for piece in self._pieces:
                added.append(piece)
                size += len(piece)
                if size > min(len(unread), self._max_size - len(unread)) and size:
                    break
        except BranchlineError as error:
            self._failure = error
        if size:
            self._text, self._at = "".join([unread, *added]), 0
        # An undecodable byte waits its turn, behind any fault in the text before it.
        elif self._failure is not None:
            if not self._text and self._failure.field is not None:
                raise self._failure
            raise at_line(self._line + unread.count("\n"), self._failure)
        return size > 0

    def _check_size(self, end: int) -> None:
        if end - self._at > self._max_size:
            problem = LimitExceeded(
                f"This record is longer than {self._max_size:,} characters. "
                "If it really is one event, raise BRANCHLINE_MAX_BODY_BYTES."
            )
            raise at_line(self._line, problem)

    def _syntax_error(self, error: json.JSONDecodeError, in_array: bool) -> BadInput:
        line = self._line + self._text.count("\n", self._at, error.pos)
        rest = self._text[error.pos : error.pos + 30]
        problem = error.msg.removesuffix(" at").removesuffix(" starting")
        where = f"at {quoted(rest.partition(chr(10))[0] or rest[0])}" if rest else "at the end"
        # In JSON Lines, a line that stops short fails only when the next one is read.
        if line != self._line and not in_array:
            line, where = self._line, f"{where}, on line {line}" if rest else where
        return at_line(line, BadInput(f"This is not valid JSON: {problem} {where}."))
