"""The `branchline` command. Each subcommand is the `command` of one module here."""

import keyword
from importlib import import_module
from typing import Any

import click

from branchline.domain.errors import BranchlineError

_COMMANDS = (
    *("serve", "worker", "demo", "token", "schema"),
    *("check", "run", "resume", "rerun", "replay", "record"),
    *("sweep", "results", "score"),
    *("pause", "step", "cancel", "send", "respond"),
    *("list", "log", "calls", "state", "diff", "jump", "fork"),
    "bisect",
    *("rename", "label"),
    *("delete", "keep", "purge"),
    *("import", "import-threads", "export", "copy", "migrate", "verify", "rebuild", "reseal"),
    "erase-user",
)


class _Commands(click.Group):
    """Imports only the command that runs, so that a quick one does not wait for the server's."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_COMMANDS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = f"{cmd_name}_" if keyword.iskeyword(cmd_name) or cmd_name == "list" else cmd_name
        command: click.Command = import_module(f"{__name__}.{module.replace('-', '_')}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BranchlineError as error:
            raise click.ClickException(f"{error} [{error.code}]") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="branchline")
def main() -> None:
    """Version control for running workflows and AI agents."""
