"""Options whose value is JSON, typed out or in a file after an @, such as --set and --inject."""

from collections.abc import Sequence

import click

from branchline.client.new_events import NewEvent, edited
from branchline.domain.errors import BranchlineError
from branchline.domain.json_text import parse_json
from branchline.domain.json_values import Json
from branchline.files.json_file import read_json_file
from branchline.settings import load_settings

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
    metavar="JSON|@FILE",
    help='Add an event, as in {"type": …, "stepId": …, "moduleName": …, "data": …}. Repeatable.',
)
input_option = click.option(
    "--input", metavar="JSON|@FILE", help="The new branch's input, in place of its source's."
)
reason_option = click.option("--reason", help="Why the branch is made.")


def json_argument(text: str, option: str, encoding: str | None) -> Json:
    names_file = text.startswith("@")
    try:
        if names_file:
            return read_json_file(text[1:], encoding, load_settings().limits)
        return parse_json(text)
    except BranchlineError as error:
        problem = str(error)
        if not names_file and text.lower().endswith((".json", ".json.gz")):
            problem += " To name a file, put @ before it."
        raise click.BadParameter(problem, param_hint=option) from None


def injected_events(
    assignments: Sequence[str], inject: Sequence[str], encoding: str | None
) -> list[NewEvent]:
    edits = (
        [edited(set=dict(assignment(one, "--set") for one in assignments))] if assignments else []
    )
    return [*edits, *(_event(json_argument(text, "--inject", encoding)) for text in inject)]


def assignment(text: str, option: str) -> tuple[str, Json]:
    key, equals, value = text.partition("=")
    if not equals:
        raise click.BadParameter("write KEY=VALUE.", param_hint=option)
    return key, json_or_text(value, option)


def json_file_or_text(value: str, option: str, encoding: str | None) -> Json:
    if value.startswith("@"):
        return json_argument(value, option, encoding)
    return json_or_text(value, option)


def json_or_text(value: str, option: str) -> Json:
    try:
        return parse_json(value)
    except BranchlineError as error:
        # A mistake in what was meant as JSON must not turn it into text.
        if value.lstrip().startswith(("{", "[", '"')):
            raise click.BadParameter(error.message, param_hint=option) from None
        return value


def _event(event: Json) -> NewEvent:
    known = {"type", "stepId", "moduleName", "data"}
    if not isinstance(event, dict) or not {"type"} <= event.keys() <= known:
        raise click.BadParameter(
            "an event is an object with a type, and optionally stepId, moduleName and data.",
            param_hint="--inject",
        )
    return NewEvent(
        event["type"], event.get("moduleName"), event.get("data"), step_id=event.get("stepId")
    )
