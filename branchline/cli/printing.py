"""Putting values on a terminal. Users' text is shown, never obeyed."""

import json
import math
import unicodedata
from collections.abc import Mapping, Sequence

import click
import msgspec

from branchline.client.values import Branch, Workflow
from branchline.domain.json_values import Json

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


def print_indented(value: Json) -> None:
    lines = json.dumps(value, indent=2, ensure_ascii=False).split("\n")
    click.echo("\n".join(map(shown, lines)))


def named(branch: Branch) -> str:
    """Its id, and its name if it has one."""
    return f"{branch.id} '{shown(branch.name)}'" if branch.name else branch.id


def titled(workflow: Workflow) -> str:
    """Its title and its labels."""
    labels = (f"[{shown(label)}]" for label in workflow.labels)
    return " ".join([shown(workflow.title or "", 80), *labels]).strip()


def print_new_branch(branch: Branch, as_json: bool, *, has_engine: bool) -> None:
    if as_json:
        print_json(branch)
        return
    click.echo(branch.id)
    injected = branch.head_sequence - branch.fork_sequence
    click.echo(
        f"Keeps {counted(branch.fork_sequence, 'event')} and adds {injected}, "
        f"in workflow {branch.workflow_id}."
        + (f" It is named '{shown(branch.name)}'." if branch.name else ""),
        err=True,
    )
    if branch.definition_id and not has_engine and not branch.status.has_ended:
        click.echo(f"To run it here: branchline resume {branch.id} --app MODULE:NAME", err=True)


def print_status(branch: Branch, as_json: bool) -> None:
    if as_json:
        print_json(branch)
    else:
        click.echo(f"{named(branch)} {branch.status}")


def place_of(module_name: str, arms: Sequence[int], rounds: Sequence[int]) -> str:
    """`judge`, `judge (arm 0.2, round 3)`."""
    within = (("arm", arms), ("round", rounds))
    parts = [f"{word} {'.'.join(map(str, numbers))}" for word, numbers in within if numbers]
    return f"{module_name} ({', '.join(parts)})" if parts else module_name


def failure_text(error: Json) -> str:
    return ": ".join(filter(None, (error["type"], error["message"])))


def counted(number: int, one: str, many: str | None = None) -> str:
    """`1 event`, `2,000 events`."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60:,} h {minutes % 60} min"


def money(dollars: float | None, at_least: float = 0) -> str:
    """`$12.50`, `$0.00312`. None is an unknown amount, of which `at_least` may be known."""
    if dollars is None:
        return f"at least {money(at_least)}" if at_least else "unknown"
    places = min(12, 2 - math.floor(math.log10(dollars))) if 0 < dollars < 1 else 2
    whole, _, fraction = f"{dollars:,.{places}f}".partition(".")
    return f"${whole}.{fraction.rstrip('0').ljust(2, '0')}"


def with_others(counts: Mapping[str, int]) -> str:
    """The end of a sentence that has counted workflows: `, with 2 tools, 1 secret`."""
    parts = [counted(count, noun) for noun, count in counts.items() if count]
    return f", with {', '.join(parts)}" if parts else ""
