"""The records of a flat event log, in whichever spelling they come."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from branchline.application.history.transfer.dates import DateOrder, read_timestamp
from branchline.application.history.transfer.ports import Record
from branchline.domain.errors import BadInput, BranchlineError, quoted
from branchline.domain.history.events import Draft, EventType, checked_event_type
from branchline.domain.json_values import Json, checked, checked_text, kind_of

_MOST_WARNINGS = 100
_SEPARATORS = re.compile(r"[\s_.-]+")
_ENCODED_WRITES = re.compile(r'\s*\{.*"_state_(mapped|appended|removed)"', re.S)


@lru_cache(maxsize=256)
def _bare(name: str) -> str:
    return _SEPARATORS.sub("", name).lower()


_FIELDS = {
    _bare(name): name
    for name in (
        "event_type",
        "step_id",
        "module_name",
        "data",
        "timestamp",
        "workflow_id",
        "event_id",
        "branch_id",
    )
}
_TYPES = {_bare(event_type): event_type for event_type in EventType}


class FlatEvent(NamedTuple):
    """The ids are the source system's own."""

    draft: Draft
    timestamp: datetime | None
    workflow_id: str | None
    branch_id: str | None
    event_id: str | None


class FlatFormat:
    def __init__(
        self, date_order: DateOrder | None, max_depth: int, warn: Callable[[str], None]
    ) -> None:
        self._date_order = date_order
        self._max_depth = max_depth
        self._warn = warn
        self._warned: set[str] = set()

    def read(self, record: Record) -> FlatEvent:
        fields = self._fields(record)
        data = fields.get("data")
        if isinstance(data, str) and _ENCODED_WRITES.match(data):
            self._warn_once(record, "data is JSON inside a string, so it writes no state.")
        draft = Draft(
            type=_event_type(fields["event_type"]),
            step_id=_name(fields, "step_id"),
            module_name=_name(fields, "module_name"),
            data={} if data is None else checked(data, "data", self._max_depth),
        )
        return FlatEvent(
            draft,
            self._timestamp(fields.get("timestamp")),
            _name(fields, "workflow_id"),
            _name(fields, "branch_id"),
            _name(fields, "event_id"),
        )

    def _fields(self, record: Record) -> dict[str, Json]:
        if not isinstance(record.value, dict):
            raise BadInput(f"Expected an event as a JSON object, got {kind_of(record.value)}.")
        fields: dict[str, Json] = {}
        unknown = []
        for spelling, value in record.value.items():
            name = _FIELDS.get(_bare(spelling))
            if name is None:
                unknown.append(spelling)
            elif name in fields:
                raise BadInput(f"It is given twice, once as {quoted(spelling)}.", field=name)
            else:
                fields[name] = value
        if fields.get("event_type") is None:
            found = f" This has {', '.join(map(quoted, unknown[:5]))}." if unknown else ""
            raise BadInput(f"Every event needs this field.{found}", field="event_type")
        for spelling in unknown:
            self._warn_once(
                record, f"the field {quoted(spelling)} is not imported. To keep it, put it in data."
            )
        return fields

    def _timestamp(self, value: Json) -> datetime | None:
        if value is None or (isinstance(value, str) and not value.strip()):
            return None
        try:
            return read_timestamp(value, self._date_order)
        except BranchlineError as error:
            raise error.within("timestamp") from None

    def _warn_once(self, record: Record, message: str) -> None:
        if message in self._warned or len(self._warned) > _MOST_WARNINGS:
            return
        self._warned.add(message)
        if len(self._warned) > _MOST_WARNINGS:
            message = "more fields are not imported, and are not listed."
        self._warn(f"Warning: line {record.line}: {message}")


def as_name(value: Json) -> str | None:
    """An id or a name as text, or None if it is blank or cannot be one."""
    if isinstance(value, dict) and value.keys() == {"$oid"}:
        value = value["$oid"]
    # Data frames write a column of whole numbers as 1.0 once it has a gap.
    if type(value) is float and value.is_integer():
        value = int(value)
    return (str(value).strip() or None) if type(value) in (str, int, float) else None


def _name(fields: dict[str, Json], field: str) -> str | None:
    value = fields.get(field)
    if value is None:
        return None
    if not isinstance(value, dict | list):
        checked(value, field, 0)
    name = as_name(value)
    if name is None and not isinstance(value, str):
        raise BadInput(f"Expected text or a number, got {kind_of(value)}.", field=field)
    return checked_text(name, field)


def _event_type(value: Json) -> EventType:
    known = _TYPES.get(_bare(value)) if isinstance(value, str) else None
    return known or checked_event_type(value, "event_type")
