"""Tying an error to the line of a file that caused it."""

from typing import TypeVar

from branchline.domain.errors import BranchlineError

E = TypeVar("E", bound=BranchlineError)


def at_line(line: int, error: E) -> E:
    """Put the line ahead of the error's field: `line 7, data.score`."""
    error.field = f"line {line}, {error.field}" if error.field else f"line {line}"
    return error
