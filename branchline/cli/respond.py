"""`branchline respond`."""

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.json_arguments import json_file_or_text
from branchline.cli.options import encoding_option, json_option
from branchline.cli.printing import print_status, shown
from branchline.client.values import Interaction
from branchline.domain.errors import BadInput, NotFound


@click.command("respond")
@click.argument("branch")
@click.argument("value")
@click.option("--to", metavar="ID", help="The question, if several are open.")
@encoding_option
@json_option
@connected
def command(
    connection: Connection,
    branch: str,
    value: str,
    to: str | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Answer the open question of BRANCH, and leave the rest to a server or a worker.

    VALUE is JSON, @FILE, or else plain text.
    """
    answer = json_file_or_text(value, "VALUE", encoding)
    with connection.open(branch) as client:
        found = client.branch(branch)
        question = to or _only(client.position(found).pending_interactions, found.id)
        print_status(answered := client.respond(found, question, answer), as_json)
        connection.warn_if_not_loaded(client, answered)


def _only(questions: list[Interaction], branch_id: str) -> str:
    if not questions:
        raise NotFound(f"Branch {branch_id} has no open question.")
    if len(questions) > 1:
        named = ", ".join(
            f"{one.id} ({shown(one.module_name or '', 40)})" for one in questions[:10]
        )
        raise BadInput(f"{len(questions)} questions are open. Name one: {named}.", field="--to")
    return questions[0].id
