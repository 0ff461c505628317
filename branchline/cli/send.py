import click

from branchline.cli.connection import Connection, connected
from branchline.cli.json_arguments import json_file_or_text
from branchline.cli.options import encoding_option, json_option
from branchline.cli.printing import print_status


@click.command("send")
@click.argument("branch")
@click.argument("name")
@click.argument("value", required=False)
@encoding_option
@json_option
@connected
def command(
    connection: Connection,
    branch: str,
    name: str,
    value: str | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Give BRANCH a message, which is kept until it asks for one called NAME.

    VALUE is JSON, @FILE, or else plain text. Without it the message is null.
    """
    message = None if value is None else json_file_or_text(value, "VALUE", encoding)
    with connection.open(branch) as client:
        print_status(sent := client.send(branch, name, message), as_json)
        connection.warn_if_not_loaded(client, sent)
