"""`branchline erase-user`."""

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.printing import counted, shown


@click.command("erase-user")
@click.argument("name")
@click.option("--yes", is_flag=True, help="Do not ask first.")
@connected
def command(connection: Connection, name: str, yes: bool) -> None:
    """Delete all the data of the user NAME, for good. A server needs an admin's token."""
    with connection.open_to_delete() as client:
        found = client.preview_user_erasure(name)
        click.echo(
            f"{shown(name)} has {counted(found.workflows, 'workflow')}, "
            f"{counted(found.conversations, 'conversation')}, "
            f"{counted(found.definitions, 'definition')} and "
            f"{counted(found.catalog_entries, 'catalog entry', 'catalog entries')}."
        )
        if not yes:
            click.confirm("Delete these and their memory, for good?", abort=True, err=True)
        client.erase_user(name)
    click.echo("Deleted. To be sure that it is erased from the store, run `branchline purge`.")
