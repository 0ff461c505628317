import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import print_indented, print_json


@click.command("state")
@click.argument("branch")
@click.option("--at", type=int, metavar="SEQUENCE", help="After this many events, not all.")
@click.option("--key", "keys", multiple=True, help="Only this key. Repeatable.")
@json_option
@connected
def command(
    connection: Connection, branch: str, at: int | None, keys: tuple[str, ...], as_json: bool
) -> None:
    """Print the state of BRANCH. A workflow's id stands for its current branch."""
    with connection.open(branch) as client:
        state = client.state(branch, at_sequence=at, keys=keys or None)
    if as_json:
        print_json(state)
    else:
        print_indented(state)
