"""`branchline record`."""

import os
import shlex
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.printing import counted, named, shown
from branchline.integrations.recording.commands import described, run_to_end
from branchline.integrations.recording.proxy import Proxy
from branchline.integrations.recording.recorder import Recorder
from branchline.integrations.recording.source import Source
from branchline.integrations.recording.unsaved import write_flat_log
from branchline.integrations.recording.upstreams import check_dotenv

_CANNOT_RUN, _NOT_FOUND = 126, 127
# Python's usual 5 ms is what the proxy would wait each time that the writer is at work.
_SWITCH_SECONDS = 0.0002


@click.command("record", context_settings={"allow_interspersed_args": False})
@click.argument("words", metavar="-- COMMAND...", nargs=-1, required=True)
@click.option(
    "--from", "run", metavar="RUN", help="Answer unchanged requests from this workflow or branch."
)
@click.option("--offline", is_flag=True, help="With --from: fail rather than go live.")
@click.option("--title", help="For a new recording. By default, the command.")
@click.option("--label", "labels", multiple=True, help="Label a new recording. Repeatable.")
@connected
def command(
    connection: Connection,
    words: tuple[str, ...],
    run: str | None,
    offline: bool,
    title: str | None,
    labels: tuple[str, ...],
) -> None:
    """Run any command, and record its calls to OpenAI's and Anthropic's APIs.

    With --from, requests that have not changed are answered from history, and the others go live
    on a new branch. The command itself runs in full: its own tools run again.
    """
    if offline and run is None:
        raise click.UsageError("--offline needs a recording to answer from. Give --from RUN.")
    if title is not None and run is not None:
        raise click.UsageError("--title names a new recording, and --from adds to an old one.")
    if labels and run is not None:
        raise click.UsageError("--label is for a new recording. `branchline label` has the others.")
    if shutil.which(words[0]) is None:
        exists = os.sep in words[0] and Path(words[0]).exists()
        _say(f"{described(words[:1], os.environ)}: {'cannot be run' if exists else 'not found'}.")
        raise SystemExit(_CANNOT_RUN if exists else _NOT_FOUND)
    if not offline:
        check_dotenv(Path(".env"), os.environ)
    proxy, text = Proxy(os.environ), described(words, os.environ)
    sys.setswitchinterval(_SWITCH_SECONDS)
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) is signal.SIG_DFL:
            # Like Ctrl-C, so that we can still save what was left unstored.
            signal.signal(number, signal.default_int_handler)
    with connection.open(run, create=run is None) as client:
        source = None if run is None else Source(client, run)
        recorder = Recorder(
            client, text, _say, title=title, labels=labels, source=source, offline=offline
        )
        if source:
            _say(f"Replaying the model calls of {named(source.branch)}.")
            _say("The command's own tools run again, with all their side effects.")
        else:
            _say(f"Recording as {recorder.workflow_id}.")
        code = -signal.SIGINT.value
        try:
            with proxy.serving(recorder) as environment:
                code = _run(words, environment)
            recorder.finish(code)
        except KeyboardInterrupt:
            _report(recorder)
            # Closing the client would wait for the store that the user has given up on.
            os._exit(_exit_code(code, recorder))
        _report(recorder)
    if code == -signal.SIGINT:
        # A shell leaves its loop or script only if the signal itself has ended us.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    raise SystemExit(_exit_code(code, recorder))


def _run(words: tuple[str, ...], environment: dict[str, str]) -> int:
    try:
        return run_to_end(words, environment)
    except OSError as error:
        _say(f"The command cannot be run: {error.strerror}.")
        return _CANNOT_RUN


def _exit_code(code: int, recorder: Recorder) -> int:
    has_missed = recorder.offline and recorder.counts.refused > 0
    return 128 - code if code < 0 else code or int(has_missed)


def _report(recorder: Recorder) -> None:
    counts, source, writer = recorder.counts, recorder.source, recorder.writer
    if counts.passed:
        _say(f"{counted(counts.passed, 'other request')} passed through, unrecorded.")
    if not (counts.live or counts.replayed or counts.refused):
        _say("No model call came. Does the command read OPENAI_BASE_URL or ANTHROPIC_BASE_URL?")
    if source:
        if edits := sum(call.is_edited for call in source.unused()):
            replies = counted(edits, "edited reply", "edited replies")
            _say(f"{replies} went unused: an edit answers only the request that was recorded.")
        parts = [f"{counts.replayed:,} replayed", f"{counts.live:,} live"]
        parts += [f"{counts.refused:,} refused"] if counts.refused else []
        unused = sum(1 for _ in source.unused()) - counts.live - counts.refused
        parts += [f"{unused:,} fewer than were recorded"] if unused > 0 else []
        stored = f"The new branch is {writer.branch_id}." if writer.branch_id else "No new branch."
        _say(f"{', '.join(parts)}. {stored}")
    elif counts.live and writer.is_whole:
        _say(f"Recorded {counted(counts.live, 'model call')} in {recorder.workflow_id}.")
    if not writer.is_whole:
        _save_the_rest(recorder)


def _save_the_rest(recorder: Recorder) -> None:
    calls, source = list(recorder.writer.unsaved.values()), recorder.source
    lost = counted(len(calls), "model call") if calls else "its ending"
    _say(f"WARNING: The recording is incomplete: {lost} could not be stored.")
    if calls and (branch_id := recorder.writer.branch_id or (source and source.branch.id)):
        try:
            path = shlex.quote(str(write_flat_log(calls, branch_id)))
        except OSError as error:
            _say(f"They are lost, since no file could be written either: {error.strerror}.")
        else:
            _say("They are saved in a file. Import it, and give --from the id that this prints:")
            _say(f"  branchline import {path}")


def _say(message: str) -> None:
    # The recording goes on if whoever read our messages has gone.
    with suppress(OSError):
        click.echo("\n".join(f"branchline: {shown(one)}" for one in message.split("\n")), err=True)
