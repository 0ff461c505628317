"""The options that give a new branch its first events."""

import json
from collections.abc import Sequence

import click

from branchline.client.new_events import NewEvent, edited
from branchline.domain.json_values import Json

set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Set a key of the new branch's state, to JSON or else to plain text. Repeatable.",
)
inject_option = click.option(
    "--inject",
    multiple=True,
    metavar="JSON",
    help='Add an event, as in {"type": …, "stepId": …, "moduleName": …, "data": …}. Repeatable.',
)
reason_option = click.option("--reason", help="Why the branch is made.")


def injected_events(assignments: Sequence[str], inject: Sequence[str]) -> list[NewEvent]:
    edits = [edited(set=dict(map(_assignment, assignments)))] if assignments else []
    return [*edits, *map(_event, inject)]


def json_argument(text: str, option: str) -> Json:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"this is not valid JSON: {error}.", param_hint=option) from None


def _assignment(text: str) -> tuple[str, Json]:
    key, equals, value = text.partition("=")
    if not equals:
        raise click.BadParameter("write KEY=VALUE.", param_hint="--set")
    try:
        return key, json_argument(value, "--set")
    except click.BadParameter:
        # A mistake in what was meant as JSON must not turn it into text.
        if value.lstrip().startswith(("{", "[", '"')):
            raise
        return key, value


def _event(text: str) -> NewEvent:
    event = json_argument(text, "--inject")
    known = {"type", "stepId", "moduleName", "data"}
    if not isinstance(event, dict) or not {"type"} <= event.keys() <= known:
        raise click.BadParameter(
            "an event is an object with a type, and optionally stepId, moduleName and data.",
            param_hint="--inject",
        )
    return NewEvent(
        event["type"], event.get("moduleName"), event.get("data"), step_id=event.get("stepId")
    )
