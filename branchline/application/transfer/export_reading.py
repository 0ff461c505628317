"""Recognising an export, and reading its records with errors that name the fault."""

from datetime import UTC, datetime
from typing import get_args

import msgspec
from msgspec import Struct

from branchline.application.transfer.export_format import FORMAT, VERSION, Line
from branchline.domain.errors import BadInput, quoted
from branchline.domain.json_values import Json

_RECORD_NAMES = [one.__struct_config__.tag for one in get_args(Line)]


class _AnyLine(Struct):
    # msgspec keeps what it has worked out about a class, but works out a bare union for each call.
    line: Line


def opens_export(first: Json) -> bool:
    """Whether a file with this first record is an export. One that cannot be read is refused."""
    if not isinstance(first, dict):
        return False
    if first.get("format") != FORMAT:
        if first.get("record") in _RECORD_NAMES:
            raise BadInput("This is a part of an export, without its header. Use the whole file.")
        return False
    version = first.get("version")
    if type(version) is not int or version < 1:
        raise BadInput(f"{quoted(version)} is not a version of the format.", field="version")
    if version > VERSION:
        raise BadInput(
            f"This export has version {version}, and this release reads up to {VERSION}. "
            "Upgrade Branchline to import it.",
            field="version",
        )
    return True


def read_line(value: Json) -> Line:
    try:
        return msgspec.convert({"line": value}, _AnyLine).line
    except UnicodeEncodeError:
        raise BadInput("A name has a lone surrogate, which is not valid Unicode.") from None
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$.line")
        raise BadInput(
            f"This is not a record of an export: {problem}.", field=path.strip(".`") or None
        ) from None


def in_utc(moment: datetime, field: str) -> datetime:
    try:
        return moment.astimezone(UTC)
    except OverflowError:
        raise BadInput("In UTC, this is outside the years 1 to 9999.", field=field) from None
