"""`branchline score`."""

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import print_json, shown

_WORDS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


def _value(context: click.Context, argument: click.Parameter, text: str | None) -> float | None:
    try:
        return None if text is None else float(_WORDS.get(text.lower(), text))
    except ValueError:
        raise click.BadParameter("write yes, no, or a number such as 0.5.") from None


# Or a negative score would be taken for an option.
@click.command("score", context_settings={"ignore_unknown_options": True})
@click.argument("subject", metavar="BRANCH")
@click.argument("name")
@click.argument("value", required=False, callback=_value)
@click.option("--note", help="Why.")
@click.option("--off", is_flag=True, help="Take the score back.")
@json_option
@connected
def command(
    connection: Connection,
    subject: str,
    name: str,
    value: float | None,
    note: str | None,
    off: bool,
    as_json: bool,
) -> None:
    """Score BRANCH by hand, as in `score BRANCH helpful yes`, and print all its scores.

    VALUE is yes, no or a number, and higher is better. Every sweep that has the branch shows NAME
    as one more scorer.
    """
    if name.startswith("--"):
        raise click.NoSuchOption(name)
    if off == (value is not None):
        raise click.UsageError("Give either a VALUE or --off.")
    with connection.open(subject) as client:
        scores = client.score(subject, name, value, note=note)
    if as_json:
        print_json(scores)
        return
    for one in scores:
        click.echo(shown(f"{one.name}: {one.value:g}" + (f" ({one.note})" if one.note else "")))
    if not scores:
        click.echo("The branch has no scores by hand.", err=True)
