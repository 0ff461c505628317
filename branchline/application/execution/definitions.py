"""Saving and archiving a user's definitions, and finding those that the user may have."""

import logging
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from functools import cache, partial

from branchline.application.access.caller import Caller, Scope
from branchline.application.access.sharing import are_shared
from branchline.application.execution.ports import ToolLookup
from branchline.application.execution.stored_definitions import (
    StoredDefinitions,
    are_archived,
    name_stream,
)
from branchline.application.functions.declarations import WorkflowFunction
from branchline.application.history.service import History
from branchline.application.process.clock import new_id
from branchline.application.storage.cache import Cache
from branchline.application.storage.store import ReadOnly, Slice
from branchline.application.storage.transactions import (
    Command,
    Decision,
    IdempotencyKey,
    key_reused,
)
from branchline.domain.definitions import compile_definition
from branchline.domain.definitions.graph import BUILT_IN, Graph, function_handler
from branchline.domain.definitions.problems import Warn
from branchline.domain.definitions.source import read_source
from branchline.domain.definitions.versions import (
    ARCHIVE_PREFIX,
    DefinitionArchived,
    DefinitionSaved,
    VersionNumbered,
)
from branchline.domain.errors import BadInput, Forbidden, LimitExceeded, NotFound, quoted
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import Json, checked_text
from branchline.domain.work_limit import MAX_WORK, TooMuchWork, bounded

logger = logging.getLogger(__name__)

_BYTES_A_CHOICE = 300
_SAVE = "saveDefinition"


def _stands_for(saved: DefinitionSaved, function: str) -> bool:
    return "modules" not in saved.document and saved.document.get("function") == function


class Definitions(StoredDefinitions):
    def __init__(
        self,
        history: History,
        tool_lookup: ToolLookup,
        handlers: Callable[[], Collection[str] | None],
        functions: Callable[[], Mapping[str, dict[str, Json]] | None],
        cache_bytes: int,
    ) -> None:
        """`handlers` gives those that can run, and `functions` the documents of the workflow
        functions that can, by name. Each gives None if this process cannot know.
        """
        super().__init__(history.journal, tool_lookup, cache_bytes)
        self._history = history
        self.handlers = handlers
        self.functions = functions
        self._chosen: Cache[str] = Cache(cache_bytes // 16)
        """By name stream, the version that this process last found right for a function."""

    def save(
        self,
        caller: Caller,
        document: Json,
        key: IdempotencyKey | None = None,
        warn: Warn | None = None,
    ) -> DefinitionSaved:
        caller.require(Scope.WRITE)
        depth = self._history.limits.max_json_depth
        handlers, tools = self.handlers(), self._tool_lookup.seen_by(caller.user_id)
        children = cache(partial(self._problem_with_child, caller, handlers))
        handlers = handlers and [name for name in handlers if not name.startswith(BUILT_IN)]
        graph = None
        with self._history.transactions.unless_repeated(caller.user_id, key):
            graph = compile_definition(
                document,
                handlers=handlers,
                tools=tools,
                children=children,
                max_depth=depth,
                warn=warn,
            )
        if graph is None:
            return self._repeated(caller, document, key)
        return self._add(caller, graph, key)

    def _add(
        self,
        caller: Caller,
        graph: Graph,
        key: IdempotencyKey | None,
        stays: Callable[[DefinitionSaved], bool] | None = None,
    ) -> DefinitionSaved:
        """A new version of the graph's name, unless the latest one `stays`."""
        names = name_stream(caller.user_id, graph.name)

        def decide(held: ExitStack) -> Decision[DefinitionSaved]:
            [latest] = self._journal.read_last([names])
            if stays and (old := self._numbered(latest)) and stays(old):
                return Decision([], old, old.originator_id)
            version, now = (latest.originator_version if latest else 0) + 1, self._history.clock()
            new = new_id(IdKind.DEFINITION, now)
            saved = DefinitionSaved(
                new, 1, now, caller.user_id, graph.name, version, graph.document
            )
            numbered = VersionNumbered(names, version, now, new)
            facts = [saved, numbered, *self._tool_lookup.claims(graph.tool_ids)]
            return Decision(facts, saved, new, lambda: self._remember(new, graph))

        arguments = (_SAVE, graph.document)
        return self._history.transactions.run(
            Command(caller.user_id, key, arguments, names, decide, self.unerased)
        )

    def _repeated(
        self, caller: Caller, document: Json, key: IdempotencyKey | None
    ) -> DefinitionSaved:
        """What a used key saved. The document is only read, since it may be any size."""

        def decide(held: ExitStack) -> Decision[DefinitionSaved]:
            raise key_reused()

        try:
            with bounded(MAX_WORK):
                written, _ = read_source(document, self._history.limits.max_json_depth)
        except TooMuchWork:
            raise key_reused() from None
        return self._history.transactions.run(
            Command(caller.user_id, key, (_SAVE, written), None, decide, self.unerased)
        )

    def find(self, caller: Caller, definition_id: str, field: str = "id") -> DefinitionSaved | None:
        """One of the caller's, or one that is shared. An archived one is still found."""
        saved, _ = self._standing(parse_id(IdKind.DEFINITION, definition_id, field))
        return saved if saved and self._is_open(caller, saved) else None

    def usable(
        self, caller: Caller, definition_id: str, field: str, *, carries_on: bool = False
    ) -> DefinitionSaved:
        """An archived one serves only a branch that `carries_on` from a run of it."""
        saved, is_archived = self._standing(parse_id(IdKind.DEFINITION, definition_id, field))
        if saved is None or not self._is_open(caller, saved):
            raise NotFound(f"There is no definition {definition_id}.", field=field)
        if is_archived and not carries_on:
            message = f"There is no definition {definition_id} any more: it is archived."
            raise NotFound(message, field=field)
        return saved

    def own(self, caller: Caller, definition_id: str) -> DefinitionSaved:
        saved, _ = self._standing(parse_id(IdKind.DEFINITION, definition_id, "id"))
        if saved is None:
            raise NotFound(f"There is no definition {definition_id}.", field="id")
        if saved.owner_id != caller.user_id:
            message = "Only its owner can change this definition."
            raise Forbidden(message, field="id", rule="owner-only")
        return saved

    def archive(self, caller: Caller, definition_id: str, key: IdempotencyKey | None = None) -> str:
        """Take every version of its name so far out of use."""
        caller.require(Scope.WRITE)
        definition_id = parse_id(IdKind.DEFINITION, definition_id, "id")

        def decide(held: ExitStack) -> Decision[str]:
            if self.find(caller, definition_id) is None:
                raise NotFound(f"There is no definition {definition_id}.", field="id")
            names = name_stream(caller.user_id, self.own(caller, definition_id).name)
            [head] = self._journal.heads([names])
            [numbered] = self._journal.read([Slice(names, 1, head.version)])
            ids = {one.definition_id for one in numbered if isinstance(one, VersionNumbered)}
            versions = sorted({definition_id, *filter(None, ids)})
            left_out, now = set(self._journal.deleted_among(versions)), self._history.clock()
            facts = [
                DefinitionArchived(ARCHIVE_PREFIX + one, 1, now)
                for one, is_archived in zip(
                    versions, are_archived(self._journal, versions), strict=True
                )
                if not is_archived and one not in left_out
            ]
            return Decision(facts, definition_id, definition_id)

        arguments = ("archiveDefinition", definition_id)
        return self._history.transactions.run(
            Command(caller.user_id, key, arguments, None, decide, str)
        )

    def _is_open(self, caller: Caller, saved: DefinitionSaved) -> bool:
        is_own = saved.owner_id == caller.user_id
        return is_own or are_shared(self._journal, [saved.originator_id])[0]

    def named(self, caller: Caller, name: str, version: int | None) -> DefinitionSaved | None:
        """A version of a user's definition, by default the latest, or a loaded function's own."""
        names = name_stream(caller.user_id, checked_text(name, "name") or "")
        if version is not None:
            numbered = self._journal.read([Slice(names, version, version)])[0]
            found = self._numbered(numbered[0]) if numbered else self.named(caller, name, None)
            return found if found and found.version == version else None
        latest = self._numbered(self._journal.read_last([names])[0])
        if latest and not _stands_for(latest, name):
            return latest
        document = (self.functions() or {}).get(name)
        return self._offered(caller.user_id, document, latest) if document else latest

    def save_functions(self, caller: Caller) -> None:
        """Give a user a definition for each loaded function, so that their list has them."""
        caller.require(Scope.READ)
        documents = self.functions() or {}
        names = [name_stream(caller.user_id, name) for name in documents]
        for document, last in zip(documents.values(), self._journal.read_last(names), strict=True):
            self._offered(caller.user_id, document, self._numbered(last))

    def named_or_identified(self, owner_id: str, text: str) -> DefinitionSaved | None:
        """The definition with this id, whoever's it is, or else a user's latest of this name."""
        with suppress(BadInput):
            return self._live(parse_id(IdKind.DEFINITION, text, "id"))
        return self.named(Caller(owner_id), text, None)

    def _problem_with_child(
        self, caller: Caller, handlers: Collection[str] | None, text: str
    ) -> str | None:
        saved = self.named_or_identified(caller.user_id, text)
        if saved and self.find(caller, saved.originator_id):
            return None
        # A process with no engine cannot tell which workflow functions there are.
        may_be_function = handlers is None and not text.startswith(IdKind.DEFINITION)
        if may_be_function or function_handler(text) in (handlers or ()):
            return None
        return f"No definition or workflow function is called {quoted(text)}. Save that one first."

    def of_function(self, owner_id: str, function: WorkflowFunction) -> str:
        """The id of a user's definition for a workflow function, which is saved if it is new."""
        [last] = self._journal.read_last([name_stream(owner_id, function.name)])
        saved = self._for_function(owner_id, function.document, self._numbered(last))
        if _stands_for(saved, function.name):
            return saved.originator_id
        return self.unlisted(owner_id, function.document)

    def _offered(
        self, owner_id: str, document: dict[str, Json], latest: DefinitionSaved | None
    ) -> DefinitionSaved | None:
        """For a query, which must not fail for what it could not save."""
        try:
            return self._for_function(owner_id, document, latest)
        except ReadOnly:
            return latest
        except (BadInput, LimitExceeded) as error:
            logger.warning("workflow %s cannot be a definition: %s", document["name"], error)
            return latest

    def _for_function(
        self, owner_id: str, document: dict[str, Json], latest: DefinitionSaved | None
    ) -> DefinitionSaved:
        """A version with this document, unless the user has the name for something else."""

        def stays(saved: DefinitionSaved) -> bool:
            return saved.document == document or not _stands_for(saved, document["name"])

        names = name_stream(owner_id, document["name"])
        if latest is None or not stays(latest):
            # Two processes with different code would otherwise save versions in turn for ever.
            chosen_id = self._chosen.get(names)
            if chosen_id and (chosen := self._live(chosen_id)) and chosen.document == document:
                return chosen
            graph = compile_definition(document, max_depth=self._history.limits.max_json_depth)
            latest = self._add(Caller(owner_id), graph, None, stays)
        if latest.document == document:
            self._chosen.put(names, latest.originator_id, _BYTES_A_CHOICE)
        return latest
