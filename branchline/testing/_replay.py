"""Exported runs as regression tests."""

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

import pytest

from branchline.application.execution.handlers import App
from branchline.application.replaying.outcomes import Outcome
from branchline.application.replaying.replayer import DEFAULT_TIMEOUT, ReplayOptions
from branchline.application.replaying.report import outcome_lines
from branchline.bootstrap.replaying import Found, by_name, new_replayer, runs_at
from branchline.domain.definitions import compile_definition
from branchline.domain.definitions.graph import Graph
from branchline.domain.definitions.source import MAX_CHARACTERS
from branchline.files.text import opened, read_whole_text

StrPath = str | os.PathLike[str]


def replay_test(
    *paths: StrPath,
    app: App,
    ignore_code: bool = False,
    expect_fixed: bool = False,
    definitions: StrPath | Iterable[StrPath] = (),
    timeout: float = DEFAULT_TIMEOUT,
) -> Callable[..., None]:
    """A test for each run in these exports, or folders of them, as `branchline replay` makes it.

        test_golden = replay_test(Path(__file__).parent / "golden", app=app)

    pytest collects it only under a name that starts with `test`.
    """
    if not paths:
        raise TypeError("Give replay_test the exported files, or a folder of them.")
    if not isinstance(app, App):
        raise TypeError(f"`app` is a branchline.App, and this is a {type(app).__name__}.")
    if not 0 < timeout < float("inf"):
        raise ValueError("`timeout` is a number of seconds above 0.")
    files = [definitions] if isinstance(definitions, str | os.PathLike) else definitions
    options = ReplayOptions(ignore_code, expect_fixed, by_name(map(_graph_in, files)), timeout)
    cases = [
        pytest.param(one, id=_short_name(one, Path(path)))
        for path in paths
        for one in runs_at(os.fspath(path))
    ]

    @pytest.mark.parametrize("stored_run", cases)
    def test(stored_run: Found | Outcome) -> None:
        outcome = stored_run
        if isinstance(outcome, Found):
            with closing(new_replayer(app, options)) as replayer:
                outcome = replayer.replay(*outcome)
        if not outcome.verdict.passes:
            pytest.fail("\n".join(outcome_lines(outcome)), pytrace=False)

    return test


def _graph_in(path: StrPath) -> Graph:
    with opened(os.fspath(path)) as file:
        return compile_definition(read_whole_text(file, None, MAX_CHARACTERS))


def _short_name(run: Found | Outcome, given: Path) -> str:
    """The same wherever the project is checked out."""
    name = Path(run.name if isinstance(run, Found) else run.run)
    is_inside = name != given and name.is_relative_to(given)
    return name.relative_to(given).as_posix() if is_inside else name.name
