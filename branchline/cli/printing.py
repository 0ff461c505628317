"""Putting values on a terminal. Users' text is shown, never obeyed."""

import json
import unicodedata

import click
import msgspec

from branchline.client.values import Branch

_ACTED_ON = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {*map(chr, range(0x202A, 0x202F)), *map(chr, range(0x2066, 0x206A))}


def shown(text: str, width: int | None = None) -> str:
    """Escape the characters that would move the cursor or start a control sequence."""
    if width is not None and len(text) > width:
        text = text[: width - 1] + "…"
    if text.isprintable():
        return text
    return "".join(
        json.dumps(c)[1:-1].replace("\x7f", "\\u007f")
        if unicodedata.category(c) in _ACTED_ON or c in _REORDERING
        else c
        for c in text
    )


def print_json(value: object) -> None:
    """One line of ASCII, with the field names of the GraphQL API."""
    click.echo(json.dumps(msgspec.to_builtins(value)))


def print_new_branch(branch: Branch, as_json: bool) -> None:
    if as_json:
        print_json(branch)
        return
    click.echo(branch.id)
    injected = branch.head_sequence - branch.fork_sequence
    click.echo(
        f"Keeps {counted(branch.fork_sequence, 'event')} and adds {injected}, "
        f"in workflow {branch.workflow_id}.",
        err=True,
    )


def counted(number: int, one: str, many: str | None = None) -> str:
    """`1 event`, `2,000 events`."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"
