"""Replaying the runs of an engine in this process."""

from contextlib import closing

from branchline.application.replaying.recordings import StoredRecordings
from branchline.application.replaying.replayer import ReplayOptions
from branchline.application.replaying.report import outcome_lines
from branchline.bootstrap.replaying import new_replayer


def replayed(bench, run, **options):
    """`bench` is anything with an app, services and a client."""
    recordings = StoredRecordings(bench.services.execution)
    with closing(new_replayer(bench.app, ReplayOptions(**options))) as replayer:
        return replayer.replay(recordings, bench.client.branch(run).id, "run")


def found(bench, run, **options):
    """The kind of its first difference and the module that it is in, or else the verdict."""
    outcome = replayed(bench, run, **options)
    assert outcome.verdict != "REFUSED", outcome.notes
    one = outcome.difference
    return " ".join(filter(None, (one.kind, one.module_name))) if one else outcome.verdict


def text(bench, run, **options):
    return "\n".join(outcome_lines(replayed(bench, run, **options)))
