"""Reading a file's records one at a time. Its content shows its format, whatever its name."""

import re
from collections.abc import Iterator
from typing import BinaryIO

from branchline.application.transfer.ports import Record, Warn
from branchline.files.csv_records import read_csv_records
from branchline.files.json_records import read_json_records
from branchline.files.shapes import EVENTS, Shape
from branchline.files.text import read_text
from branchline.files.window import Window

# A comment or a code fence is left to the JSON reader, which names it as the mistake.
# A word in brackets is a table's title or a column's name.
_JSON_START = re.compile(r'"?\{|\[(?![^\W\d])|//|/\*|```')


def read_records(
    file: BinaryIO, encoding: str | None, max_size: int, warn: Warn, shape: Shape = EVENTS
) -> Iterator[Record]:
    window = Window(read_text(file, encoding), max_size)
    is_table = False
    # A table's first cell may be empty, so a tab before the first character has to be kept.
    with window.looking_ahead():
        is_table = bool(window.peek()) and not _JSON_START.match(window.text, window.at)
    return (read_csv_records if is_table else read_json_records)(window, warn, shape)
