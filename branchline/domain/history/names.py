"""What people call things: a branch's name, and a workflow's title and labels.

Each branch and workflow has a stream for these beside its own, whose last fact says it all. So a
rename moves no head, waits for no running branch, and is erased with the thing that it is about.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from branchline.domain.errors import BadInput, LimitExceeded, quoted
from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind
from branchline.domain.json_values import checked_text

NAMING_PREFIX = "naming_"

_LONGEST_NAME = 100
_LONGEST_TITLE = 1000
_MOST_LABELS = 20
# The kinds whose ids are taken in the same places as a branch's name, even when mistyped.
_RESERVED = (IdKind.BRANCH, IdKind.WORKFLOW, IdKind.CONVERSATION, IdKind.ENTITY)
_ANY_ID = re.compile(r"([a-z]+_)?[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}")
# Controls, line breaks, and the marks that make one text look like another.
_UNSHOWABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u200b\u2028-\u202e\u2060\u2066-\u2069\ufeff]",
)


@dataclass(frozen=True)
class BranchNamed(Fact):
    name: str | None


@dataclass(frozen=True)
class WorkflowDescribed(Fact):
    new_title: str | None
    """None leaves the title that it started with, and an empty one takes that off."""
    labels: tuple[str, ...]


class Heading(NamedTuple):
    """A workflow's title and labels as they are now."""

    title: str | None
    labels: tuple[str, ...]


def heading(first_title: str | None, last: Fact | None) -> Heading:
    if not isinstance(last, WorkflowDescribed):
        return Heading(first_title, ())
    return Heading(first_title if last.new_title is None else last.new_title or None, last.labels)


def name_in(last: Fact | None) -> str | None:
    return last.name if isinstance(last, BranchNamed) else None


def _looks_like_id(text: str) -> bool:
    return text.lower().startswith(_RESERVED) or bool(_ANY_ID.fullmatch(text.lower()))


def qualified(workflow_id: str, name: str) -> str:
    return f"{workflow_id}/{name}"


def split_name(reference: object) -> tuple[str | None, str] | None:
    """The workflow's id, if it is given, and the name. None if this is not a branch's name."""
    if not isinstance(reference, str):
        return None
    workflow_id, slash, name = reference.partition("/")
    if slash and workflow_id.startswith(IdKind.WORKFLOW):
        return workflow_id, name
    return None if _looks_like_id(reference) else (None, reference)


def checked_name(value: object, field: str = "name") -> str:
    name = short_text(value, "name", field)
    if _looks_like_id(name):
        raise BadInput(
            f"{quoted(name)} could be mistaken for an id. A name cannot be a UUID, "
            f"or begin with {', '.join(_RESERVED)}.",
            field=field,
        )
    return name


def checked_label(value: object, field: str) -> str:
    return short_text(value, "label", field)


def checked_labels(values: Iterable[object], field: str) -> tuple[str, ...]:
    """Each once, in alphabetical order."""
    labels = {checked_label(one, f"{field}[{index}]") for index, one in enumerate(values)}
    if len(labels) > _MOST_LABELS:
        message = f"A workflow has at most {_MOST_LABELS} labels, and this makes {len(labels)}."
        raise LimitExceeded(message, field=field)
    return tuple(sorted(labels, key=lambda label: (label.casefold(), label)))


def checked_title(value: object, field: str = "title") -> str | None:
    """For a new title. The one that a workflow starts with may be any text."""
    if title := checked_text(value, field):
        if len(title) > _LONGEST_TITLE:
            raise BadInput(f"A title has at most {_LONGEST_TITLE} characters.", field=field)
        if title.isspace():
            raise BadInput("A title cannot be blank. An empty one takes it off.", field=field)
        _refuse_unshowable(title, "title", field)
    return title


def short_text(value: object, noun: str, field: str) -> str:
    # Keyboards differ in whether é is one character or two, and both must find the same thing.
    text = unicodedata.normalize("NFC", checked_text(value, field) or "")
    if not 0 < len(text) <= _LONGEST_NAME:
        raise BadInput(f"A {noun} has 1 to {_LONGEST_NAME} characters.", field=field)
    _refuse_unshowable(text, noun, field)
    if text != text.strip():
        raise BadInput(f"A {noun} cannot begin or end with a space.", field=field)
    return text


def _refuse_unshowable(text: str, noun: str, field: str) -> None:
    if found := _UNSHOWABLE.search(text):
        message = f"A {noun} cannot hold the control character U+{ord(found[0]):04X}."
        raise BadInput(message, field=field)
