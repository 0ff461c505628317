import json
from collections import Counter

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import counted, place_of, print_json, shown
from branchline.client.values import CallPair, ComparedCall, Outcome
from branchline.domain.calls.outlines import gist
from branchline.domain.calls.pairing import CallChange
from branchline.domain.execution.evaluation import canonical
from branchline.domain.execution.reports import ModuleStatus
from branchline.domain.history.diff import ChangeKind
from branchline.domain.history.events import Status
from branchline.domain.history.names import split_name

_WIDTH = 200
_COLOURS = {"-": "red", "+": "green", "~": "yellow"}
_KINDS = {
    CallChange.SAME: "the same",
    CallChange.CHANGED: "changed",
    CallChange.REMOVED: "only before",
    CallChange.ADDED: "only after",
}


@click.command("diff")
@click.argument("before")
@click.argument("after")
@click.option("--no-calls", is_flag=True, help="Leave out the calls, which is faster on long runs.")
@json_option
@connected
def command(connection: Connection, before: str, after: str, no_calls: bool, as_json: bool) -> None:
    """Compare two branches' states, results and calls.

    A workflow's id stands for its current branch. Long values are cut short, except with --json.
    """
    # A bare name does not say whose it is.
    with connection.open(after if split_name(before) == (None, before) else before) as client:
        diff = client.diff(before, after, calls=not no_calls)
    if as_json:
        print_json(diff)
        return
    click.echo(
        f"{counted(diff.common_sequence, 'event')} in common, "
        f"{counted(len(diff.changes), 'difference')} in state"
    )
    for change in diff.changes:
        if change.kind is not ChangeKind.ADDED:
            _print("-", f"{shown(change.path)}: {_text(change.before)}")
        if change.kind is not ChangeKind.REMOVED:
            _print("+", f"{shown(change.path)}: {_text(change.after)}")
    if diff.before and diff.after:
        _print_outcomes(diff.before, diff.after)
    if diff.calls:
        counts = Counter(pair.kind for pair in diff.calls)
        parts = (f"{counts[kind]:,} {words}" for kind, words in _KINDS.items() if counts[kind])
        click.echo(f"Calls: {', '.join(parts)}")
        for pair in diff.calls:
            _print_pair(pair)


def _print_outcomes(before: Outcome, after: Outcome) -> None:
    if not (before.status.has_ended or after.status.has_ended):
        return
    if len({canonical([one.status, one.result, gist(one.error)]) for one in (before, after)}) == 1:
        click.echo(f"The results are the same: {_outcome(before)}")
        return
    click.echo("The results differ")
    _print("-", _outcome(before))
    _print("+", _outcome(after))


def _print_pair(pair: CallPair) -> None:
    sides = [(sign, one) for sign, one in (("-", pair.before), ("+", pair.after)) if one]
    sign, last = sides[-1]
    place = shown(place_of(pair.module_name, last.tokens, last.rounds))
    if len(sides) == 1:
        _print(sign, f"{place}: {_call(last)}")
    elif pair.kind is CallChange.CHANGED:
        changed = (("input", pair.input_changed), ("output", pair.output_changed))
        _print("~", f"{place}: another {' and '.join(name for name, is_so in changed if is_so)}")
        for sign, one in sides:
            _print(sign, _call(one), indent="  ")


def _outcome(outcome: Outcome) -> str:
    if outcome.status is Status.COMPLETED:
        return _text(outcome.result)
    is_failed = outcome.status is Status.ERROR
    return f"{outcome.status} {_text(gist(outcome.error))}" if is_failed else outcome.status


def _call(call: ComparedCall) -> str:
    given = (
        "… -> " if call.input_omitted else "" if call.input is None else f"{_text(call.input)} -> "
    )
    if call.status is ModuleStatus.COMPLETED:
        return given + _text(call.output)
    return given + call.status + ("" if call.error is None else f" {_text(gist(call.error))}")


def _print(sign: str, text: str, indent: str = "") -> None:
    click.secho(f"{indent}{sign} {text}", fg=_COLOURS[sign])


def _text(value: object) -> str:
    return shown(json.dumps(value, ensure_ascii=False), _WIDTH)
