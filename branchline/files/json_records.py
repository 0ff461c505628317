"""Reading JSON Lines, or the items of a JSON array, one at a time.

The standard library parses each value. That keeps integers of any size, shows duplicate keys,
and tells on which line each value starts.
"""

import json
from collections.abc import Iterator

from branchline.application.transfer.ports import Record, Warn, at_line
from branchline.domain.errors import BadInput, BranchlineError, quoted
from branchline.domain.json_text import NotJson, parse_value
from branchline.domain.json_values import Json
from branchline.files.shapes import Shape
from branchline.files.window import Window

# A token that the window cuts in two fails at most this far from the window's end.
_LONGEST_TOKEN = 16
_DEEPEST_WRAPPING = 4


def read_json_records(window: Window, warn: Warn, shape: Shape) -> Iterator[Record]:
    if window.peek() == "[":
        yield from _items(window)
    elif shape.marks and _opens_wrapper(window, shape):
        yield from _Wrapper(window, warn, shape).rows()
    else:
        while window.peek():
            yield _take_value(window, is_line=True)
    if window.peek():
        raise window.error(
            f"There is more after the end of the {shape.noun}s. A file holds one array."
        )


def _opens_wrapper(window: Window, shape: Shape) -> bool:
    """Whether the first value is an object around the records, as SQL clients and APIs write."""
    # An event's data may hold a list of events, and come before its event_type.
    with window.looking_ahead():
        if window.peek() != "{" or _is_record(_take_value(window).value, shape):
            return False
    wrapper = _Wrapper(window, lambda _line, _message: None, shape)
    with window.looking_ahead():
        next(wrapper.rows(), None)
    return wrapper.rows_key is not None


class _Wrapper:
    def __init__(self, window: Window, warn: Warn, shape: Shape) -> None:
        self._shape = shape
        self._window = window
        self._warn = warn
        self.rows_key: str | None = None

    def rows(self, depth: int = 1) -> Iterator[Record]:
        window = self._window
        for _ in _parts(window, "}"):
            key = _take_key(window)
            if depth == 1 and self._shape.is_mark(key):
                noun = self._shape.noun
                raise window.error(f"This object is an {noun}, and also holds a list of {noun}s.")
            if window.peek() == "{" and depth < _DEEPEST_WRAPPING:
                yield from self.rows(depth + 1)
            elif window.peek() == "[":
                yield from self._records_under(key)
            else:
                self._leave_out(key, _take_value(window))

    def _records_under(self, key: str) -> Iterator[Record]:
        items, shape = _items(self._window), self._shape
        for index, item in enumerate(items):
            if not _is_record(item.value, shape):
                continue
            earlier, self.rows_key = self.rows_key, key
            if earlier is not None:
                problem = (
                    f"Both {quoted(earlier)} and {quoted(key)} hold {shape.noun}s. Keep one list."
                )
            elif index:
                problem = f"The items of {quoted(key)} before this one have no {shape.any_mark}."
            else:
                yield item
                yield from items
                return
            raise at_line(item.line, BadInput(problem))

    def _leave_out(self, key: str, member: Record) -> None:
        if self._shape.field_named(key):
            noun = self._shape.noun
            message = f"{quoted(key)} is outside the {noun}s, so it is not imported."
            self._warn(member.line, f"{message} To keep it, put it in each {noun}.")


def _is_record(value: Json, shape: Shape) -> bool:
    return isinstance(value, dict) and any(map(shape.is_mark, value))


def _items(window: Window) -> Iterator[Record]:
    for _ in _parts(window, "]"):
        yield _take_value(window)


def _parts(window: Window, closing: str) -> Iterator[None]:
    """Stop at each item of the array, or member of the object, that opens here."""
    window.at += 1
    while window.peek() not in (closing, ""):
        yield
        if (found := window.peek()) == ",":
            window.at += 1
        elif found not in (closing, ""):
            raise window.error(f"Expected a comma or {closing} after an item, got {quoted(found)}.")
    if not window.peek():
        kind = "array" if closing == "]" else "object"
        raise window.error(f"The {kind} is not closed, so the file may have been cut off.")
    window.at += 1


def _take_key(window: Window) -> str:
    key = _take_value(window).value
    if not isinstance(key, str) or window.peek() != ":":
        raise window.error("This is not valid JSON: expected a key in quotes, and then a colon.")
    window.at += 1
    return key


def _take_value(window: Window, *, is_line: bool = False) -> Record:
    while True:
        try:
            value, end = parse_value(window.text, window.at)
        except json.JSONDecodeError as error:
            near_end = error.pos >= len(window.text) - _LONGEST_TOKEN
            if (near_end or error.msg.startswith("Unterminated string")) and window.widen():
                continue
            raise _syntax_error(window, error, is_line) from None
        except BranchlineError as error:
            raise at_line(window.line, error) from None
        # A number that the window cuts in two is still a number.
        may_go_on = type(value) in (int, float) and end >= len(window.text) - _LONGEST_TOKEN
        if not (may_go_on and window.widen()):
            break
    record = Record(window.line, end - window.at, value)
    window.check_size(record.line, record.size)
    window.move_to(end)
    return record


def _syntax_error(window: Window, error: json.JSONDecodeError, is_line: bool) -> BadInput:
    line = window.line + window.text.count("\n", window.at, error.pos)
    # In JSON Lines, a line that stops short fails only when the next one is read.
    if is_line and line != window.line:
        return at_line(window.line, NotJson(error, f", on line {line}"))
    return at_line(line, NotJson(error))
