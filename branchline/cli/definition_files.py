"""Reading the text of a definition from a file."""

import json
import os
import sys
from pathlib import Path

import click

from branchline.domain.errors import BadInput, quoted
from branchline.domain.execution.definition.problems import refusal
from branchline.domain.execution.definition.source import MAX_CHARACTERS

_MAX_BYTES = 4 * MAX_CHARACTERS

encoding_option = click.option(
    "--encoding", metavar="NAME", help="For a legacy code page, such as cp1252."
)


def read_definition_file(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, or of standard input for `-`.

    UTF-8, UTF-16 and UTF-32 are detected, and `encoding` applies to a file that shows none.
    """
    content = _content(os.fspath(path))
    # YAML shows its encoding as JSON does: by a mark, or by the zeros of its first character.
    shown = json.detect_encoding(content)
    if "\0" in content[:256].decode(shown, "replace"):
        raise refusal("This is a binary file, not YAML or JSON.", 1)
    if encoding is None or shown != "utf-8":
        encoding = shown
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(encoding, "replace")
        raise refusal(
            f"Byte 0x{error.object[error.start]:02X} after {quoted(before[-20:])} is not "
            f"{encoding.removesuffix('-sig').upper()}. If the file is in a legacy code page, name "
            "it with --encoding, such as --encoding cp1252.",
            (before.count("\n") or before.count("\r")) + 1,
        ) from None
    except (LookupError, ValueError):
        raise BadInput(
            f"{quoted(encoding)} is not a text encoding. Use one such as cp1252 or shift_jis.",
            field="--encoding",
        ) from None


def _content(path: str) -> bytes:
    try:
        if path == "-":
            content = sys.stdin.buffer.read(_MAX_BYTES + 1)
        else:
            with Path(path).open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > _MAX_BYTES:
        raise refusal(f"A definition may have at most {MAX_CHARACTERS:,} characters.", 1)
    return content
