"""The API's own scalars."""

from datetime import UTC, datetime

import strawberry
from strawberry.scalars import JSON
from strawberry.types.scalar import ScalarDefinition


def _read_time(text: object) -> datetime:
    if not isinstance(text, str):
        raise TypeError("Expected an ISO 8601 time as text.")
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


SCALARS: dict[object, ScalarDefinition] = {
    datetime: strawberry.scalar(
        name="DateTime",
        description="An ISO 8601 time. One given without a zone is taken as UTC.",
        serialize=datetime.isoformat,
        parse_value=_read_time,
    ),
    JSON: strawberry.scalar(
        name="JSON",
        description="Any JSON value. It comes back exactly as it went in, large integers included. "
        "NaN, Infinity and lone surrogates are refused.",
    ),
}
