"""Results that read as errors, although their calls completed: a tool's way to tell a model.

Only what programs print counts, and only near the top. Prose about an error, and source code
that raises one, do not.
"""

import re
from itertools import islice

from branchline.domain.json_values import Json

_LINES_READ, _CHARACTERS_READ, _KEYS_READ = 4, 1500, 24
_TRACEBACK = "Traceback (most recent call last):"
_EXCEPTION = re.compile(r"(?:[-*] )?(?:[A-Z]+\d+ )?(?:\w+\.)*[A-Z]\w*(?:Error|Exception): \S")
_LABEL = re.compile(
    r"(?:\S{1,200}:\d+: )?(?:fatal error|error|errors|fatal|panic|exception|failed)(?:\[\w+\])?:"
    r"(?: +(.*))?$",
    re.IGNORECASE,
)
_SHELL = re.compile(r"\S+: .*(?:command not found|No such file or directory|Permission denied)$")
_NOTHING = re.compile(r"(?:0|none|null|nil|false|no|n/a|\[\]|\{\})\W*(?:$|\w+:)", re.IGNORECASE)
_EXIT_CODES = ("exit_code", "exitCode", "returncode")


def sign_of_failure(value: Json, depth: int = 2) -> Json:
    """The part of a result that says it went wrong, or None."""
    if isinstance(value, str):
        return _line_in(value)
    if not isinstance(value, dict) or not depth:
        return None
    error = value.get("error")
    if error and isinstance(error, str | dict) and not _NOTHING.match(str(error)[:20]):
        return error
    for inner in islice(value.values(), _KEYS_READ):
        if found := sign_of_failure(inner, depth - 1):
            return found
    is_declared = (
        any(value.get(key) is True for key in ("is_error", "isError", "error"))
        or any(value.get(key) is False for key in ("ok", "success"))
        or any(type(value.get(key)) is int and value[key] for key in _EXIT_CODES)
        or value.get("status") == "error"
    )
    return value if is_declared else None


def _line_in(text: str) -> str | None:
    lines = [line.rstrip() for line in text[:_CHARACTERS_READ].splitlines() if line.strip()]
    for line, following in zip(lines[:_LINES_READ], [*lines[1:], ""], strict=False):
        if line.startswith("```"):  # somebody is quoting
            return None
        if line == _TRACEBACK:
            ending = reversed(text[-_CHARACTERS_READ:].splitlines())
            return next(filter(_EXCEPTION.match, ending), line)
        if _EXCEPTION.match(line) or _SHELL.match(line):
            return line.lstrip("-* ")
        if label := _LABEL.match(line):
            said = label[1] or following.strip().lstrip("-* ")
            if said and not _NOTHING.match(said):
                return line if label[1] else said
    return None
