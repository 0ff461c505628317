"""Assembling a replay, and opening the stores and files that hold its runs."""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

from branchline.adapters.dispatch.event_loops import HandlerLoop
from branchline.adapters.stores import open_store
from branchline.adapters.stores.unwritten import UnwrittenStore
from branchline.application.access.caller import Caller
from branchline.application.execution.handlers import App
from branchline.application.replaying.outcomes import Outcome, refused
from branchline.application.replaying.recordings import Recordings, StoredRecordings
from branchline.application.replaying.replayer import Replayer, ReplayOptions
from branchline.application.storage.store import Store
from branchline.application.transfer.export_reading import opens_export
from branchline.application.transfer.importing import NOTHING_IMPORTED, Source
from branchline.application.transfer.ports import Record, Warn
from branchline.bootstrap.services import Services
from branchline.domain.definitions.graph import Graph
from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.history.workflow import Purpose
from branchline.files.records import read_records
from branchline.files.text import opened
from branchline.settings import DEFAULT_USER, load_settings

_THREADS = 64
_SUFFIXES = (".jsonl", ".ndjson", ".json", ".gz")


class Found(NamedTuple):
    """A run that can be replayed."""

    recordings: Recordings
    branch_id: str
    name: str


def new_replayer(app: App, options: ReplayOptions) -> Replayer:
    max_bytes = load_settings().limits.max_body_bytes
    return Replayer(app, options, partial(HandlerLoop, _THREADS), max_bytes)


def unwritten_services(url: str) -> Services:
    return _services(UnwrittenStore(open_store(url, create=False)))


def by_name(graphs: Iterable[Graph]) -> dict[str, Graph]:
    named: dict[str, Graph] = {}
    for graph in graphs:
        if graph.function is not None:
            raise BadInput(f"{graph.name} is a workflow function, whose code is in the app.")
        if named.setdefault(graph.name, graph) is not graph:
            raise BadInput(f"Two of the definitions are named {graph.name}. Give one.")
    return named


def runs_at(path: str, encoding: str | None = None) -> Iterator[Found | Outcome]:
    """Those of an export, or of each in a folder. A file that cannot be used is one refusal."""
    if not Path(path).is_dir():
        yield from _runs_in_file(path, encoding)
    elif files := sorted(filter(partial(_is_export, Path(path)), Path(path).rglob("*"))):
        for file in files:
            yield from _runs_in_file(str(file), encoding)
    else:
        yield refused(_printable(path), f"This folder has no file named *{', *'.join(_SUFFIXES)}.")


def _is_export(folder: Path, file: Path) -> bool:
    is_hidden = any(part.startswith(".") for part in file.relative_to(folder).parts)
    return file.suffix.lower() in _SUFFIXES and not (is_hidden or file.is_dir())


def _runs_in_file(path: str, encoding: str | None) -> list[Found] | list[Outcome]:
    """Each file gets a store of its own, since two may hold one run at different points."""
    name = _printable(path)
    try:
        with _services("memory://") as services, opened(path) as file:
            importing = services.importing_in_memory(_export_records)
            imported = importing.run(Caller(DEFAULT_USER), Source(file, None, encoding), _Silent())
    except BranchlineError as error:
        return [refused(name, str(error).removesuffix(f" {NOTHING_IMPORTED}"))]
    ids = [one.workflow_id for one in imported.workflows]
    details = dict(zip(ids, services.history.repository.details(ids), strict=True))
    # A child is replayed with its parent, and Branchline's own work is no test of the user's code.
    parents = {key for key, one in details.items() if one.purpose is not Purpose.SWEEP}
    tops = [one for one in imported.workflows if details[one.workflow_id].subject_id not in parents]
    runs = [one for one in tops if details[one.workflow_id].purpose is None] or tops
    if not runs:
        return [refused(name, "This export holds no run.")]
    recordings = StoredRecordings(services.execution)
    return [
        Found(recordings, one.branch_id, f"{name}:{one.workflow_id}" if len(runs) > 1 else name)
        for one in runs
    ]


def _export_records(
    file: BinaryIO, encoding: str | None, max_size: int, warn: Warn
) -> Iterator[Record]:
    records = read_records(file, encoding, max_size, warn)
    if (first := next(records, None)) is None or not opens_export(first.value):
        raise BadInput("This is not an export. Make one with `branchline export RUN -o FILE`.")
    return chain([first], records)


def _services(store: Store | str) -> Services:
    """They reach no knowledge store and send no trace."""
    settings = load_settings().model_copy(update={"knowledge": None, "traces": False})
    return Services(
        store, limits=settings.limits, cache_bytes=settings.cache_bytes, settings=settings
    )


def _printable(path: str) -> str:
    return os.fsencode(path).decode(errors="replace")


class _Silent:
    """An import's warnings are about running the file's runs on, which a replay never does."""

    def stage(self, name: str, total: int | None = None) -> None:
        pass

    def advance(self, events: int) -> None:
        pass

    def note(self, message: str) -> None:
        pass
