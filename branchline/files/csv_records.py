"""Reading the rows of a table, as spreadsheets and SQL clients save it."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from branchline.application.transfer.ports import Record, Warn, at_line
from branchline.domain.errors import BadInput, quoted
from branchline.files.shapes import Shape
from branchline.files.window import Window

_DELIMITERS = ",;\t|"
_LINES_SEARCHED = 100
_LONGEST_HEADER = 64 * 1024
# The most that the csv module takes everywhere. The window has the limit that counts.
_LONGEST_CELL = 2**31 - 1
_AROUND_HEADING = " \t\xa0\ufeff#`'[]"
_STATED_DELIMITER = re.compile(r'"?sep=([^"\n])"?[,;\t]*\n', re.I)
_EMPTY_LINES = re.compile(r"[\n \t,;|]*\n")
# SQL shells draw a rule under the header, and count the rows at the end.
_DECORATION = re.compile(r"([-+=|,;\s\x1a]+|\(\d+ rows?( affected)?\)[,;\s]*)")
_UNQUOTED_JSON = re.compile(r'(^|\t)\{"')
_LONE_BACKSLASH = re.compile(r"(?<!\\)(\\\\)*\\(?![\\N])")


class _Header(NamedTuple):
    line: int
    delimiter: str
    headings: list[str]


class _Row(NamedTuple):
    line: int
    text: str
    cells: list[str]


def read_csv_records(window: Window, warn: Warn, shape: Shape) -> Iterator[Record]:
    csv.field_size_limit(_LONGEST_CELL)
    header = _take_header(window, warn, shape)
    names = [heading or f"column {n}" for n, heading in enumerate(header.headings, start=1)]
    for row in _rows(window, header):
        _check_width(row, header, warn)
        if header.delimiter == "\t" and _has_doubled_backslashes(row.text):
            problem = BadInput(
                "The backslashes in this row may have been doubled, as COPY and mysql --batch do. "
                "Export the table as CSV instead."
            )
            raise at_line(row.line, problem)
        columns = zip(names, header.headings, row.cells, strict=False)
        cells = {name: cell for name, heading, cell in columns if heading or cell.strip()}
        yield Record(row.line, len(row.text), cells, is_row=True)


def _take_header(window: Window, warn: Warn, shape: Shape) -> _Header:
    header = _best_header(window, shape)
    first, top = "", window.line
    while window.line < (header.line if header else top + _LINES_SEARCHED):
        if not (text := window.take_line()):
            break
        if not (first or _EMPTY_LINES.fullmatch(text) or _STATED_DELIMITER.fullmatch(text)):
            first, top = text.strip(), window.line - text.endswith("\n")
    if header is None:
        header_has = f"a column named {shape.any_mark}" if shape.marks else "any column"
        problem = (
            f"This is neither JSON nor a table whose header has {header_has}. "
            f"It starts with {quoted(first)}."
        )
        raise at_line(top, BadInput(problem))
    if first:
        warn(top, f"the text above the header on line {header.line} is not imported.")
    for heading in filter(shape.field_named, header.headings):
        if header.headings.count(heading) > 1:
            raise window.error(f"Two columns are named {quoted(heading)}. Keep one.")
    window.take_line()
    return header


def _best_header(window: Window, shape: Shape) -> _Header | None:
    """The line that names the most fields. A title may name some too, if it is the query."""
    candidates, delimiters = list[_Header](), _DELIMITERS
    with window.looking_ahead():
        for _ in range(_LINES_SEARCHED):
            line, text = window.line, window.take_line()
            if len(text) > _LONGEST_HEADER or (candidates and not shape.marks):
                break
            if stated := _STATED_DELIMITER.fullmatch(text):
                delimiters = stated[1] + _DELIMITERS
            if stated or _EMPTY_LINES.fullmatch(text):
                continue
            for delimiter in delimiters:
                with suppress(csv.Error, StopIteration):
                    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
                    if any(map(shape.is_mark, headings := _headings(cells))):
                        candidates.append(_Header(line, delimiter, headings))
    return max(candidates, key=lambda one: _fields_and_width(one, shape), default=None)


def _fields_and_width(header: _Header, shape: Shape) -> tuple[int, int]:
    return len({*map(shape.field_named, header.headings)} - {None}), len(header.headings)


def _headings(cells: list[str]) -> list[str]:
    return [cell.strip(_AROUND_HEADING + '"') for cell in cells]


def _rows(window: Window, header: _Header) -> Iterator[_Row]:
    """Only those that may be records: not empty ones, nor the header of a file joined on."""
    taken: list[str] = []
    line = size = gap = 0
    last = header.line

    def lines() -> Iterator[str]:
        nonlocal size
        while text := window.take_line():
            window.check_size(line, size := size + len(text))
            taken.append(text)
            yield text

    reader = csv.reader(lines(), delimiter=header.delimiter, skipinitialspace=True, strict=True)
    while True:
        if empty := _EMPTY_LINES.match(window.text, window.at):
            gap += len(empty[0])
            window.move_to(empty.end())
        window.check_gap(last, gap)
        line, size = window.line, 0
        taken.clear()
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            raise at_line(line, _misquoted(error, "".join(taken))) from None
        text = "".join(taken)
        is_filled = any(map(str.strip, cells)) and not _DECORATION.fullmatch(text)
        if is_filled and _headings(cells) != header.headings:
            last, gap = line, 0
            yield _Row(line, text, cells)
        else:
            gap += size


def _misquoted(error: csv.Error, text: str) -> BadInput:
    if "end of data" in str(error):
        return BadInput("A quote in this row is never closed, so the file may have been cut off.")
    escaped = ", with no backslash" if '\\"' in text and '""' not in text else ""
    return BadInput(
        "A cell is quoted wrongly. Put quotes around all of it, "
        f'and write each one in it as ""{escaped}.'
    )


def _check_width(row: _Row, header: _Header, warn: Warn) -> None:
    count, width = len(row.cells), len(header.headings)
    if any(map(str.strip, row.cells[width:])):
        advice = f"Put quotes around a cell that holds {quoted(header.delimiter)}."
    elif not any(header.headings[count:]):
        return
    elif not row.text.endswith("\n"):
        advice = "The file may have been cut off."
    else:
        warn(row.line, "a row has fewer cells than the header. Its last ones are taken as empty.")
        return
    problem = f"The header has {width} cells, and this row has {count}. {advice}"
    raise at_line(row.line, BadInput(problem))


def _has_doubled_backslashes(text: str) -> bool:
    return "\\\\" in text and bool(_UNQUOTED_JSON.search(text)) and not _LONE_BACKSLASH.search(text)
