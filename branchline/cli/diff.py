import json

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import counted, print_json, shown
from branchline.domain.history.diff import ChangeKind

_WIDTH = 200


@click.command("diff")
@click.argument("before")
@click.argument("after")
@json_option
@connected
def command(connection: Connection, before: str, after: str, as_json: bool) -> None:
    """Compare the states of two branches. A workflow's id stands for its current branch.

    Long values are cut short, except with --json.
    """
    with connection.open(before) as client:
        diff = client.diff(before, after)
    if as_json:
        print_json(diff)
        return
    click.echo(
        f"{counted(diff.common_sequence, 'event')} in common, "
        f"{counted(len(diff.changes), 'difference')} in state"
    )
    for change in diff.changes:
        if change.kind is not ChangeKind.ADDED:
            click.secho(_line("-", change.path, change.before), fg="red")
        if change.kind is not ChangeKind.REMOVED:
            click.secho(_line("+", change.path, change.after), fg="green")


def _line(sign: str, path: str, value: object) -> str:
    return f"{sign} {shown(path)}: {shown(json.dumps(value, ensure_ascii=False), _WIDTH)}"
