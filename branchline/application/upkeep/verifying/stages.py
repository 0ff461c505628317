"""Running the checks in order, beside writers and purges."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from branchline.application.catalog.secrets import SecretValues
from branchline.application.conversations.repository import ConversationRepository
from branchline.application.execution.stored_definitions import NAME_PREFIX
from branchline.application.history.service import History
from branchline.application.memory.repository import USER_MEMORY_PREFIX, UserMemories
from branchline.application.storage.views import Projection
from branchline.application.transfer.ports import Reporter
from branchline.application.upkeep.copying.marker import is_unfinished_copy
from branchline.application.upkeep.deletions import Deletions
from branchline.application.upkeep.verifying.branches import BranchCheck
from branchline.application.upkeep.verifying.catalog import latest_version, sealed_value
from branchline.application.upkeep.verifying.conversations import conversation, user_memory
from branchline.application.upkeep.verifying.lists import FreshViews, ListCheck
from branchline.application.upkeep.verifying.log import LogCheck
from branchline.application.upkeep.verifying.problems import Problem
from branchline.domain.errors import Unavailable
from branchline.domain.history.names import NAMING_PREFIX
from branchline.domain.ids import IdKind

_ENTRIES_A_READ = 256


class Verifying:
    def __init__(
        self,
        history: History,
        secret_values: SecretValues,
        chats: ConversationRepository,
        views: Sequence[Projection],
        fresh_views: FreshViews,
        reporter: Reporter,
    ) -> None:
        self._journal = journal = history.journal
        self._secret_values = secret_values
        self._chats = chats
        self._reporter = reporter
        self._deletions = Deletions(journal)
        self._log = LogCheck(journal, self._deletions)
        self._branches = BranchCheck(history, self._log, reporter)
        self._lists = ListCheck(journal, views, fresh_views, self._deletions)

    @property
    def workflows(self) -> int:
        return len(self._live(IdKind.WORKFLOW))

    @property
    def branches(self) -> int:
        return len(self._live(IdKind.BRANCH))

    @property
    def events(self) -> int:
        return sum(self._log.versions[branch_id] - 1 for branch_id in self._live(IdKind.BRANCH))

    def problems(self) -> Iterator[Problem]:
        """Each stage relies on those before it, so the first to find a problem is the last."""
        for stage in (self._entries, self._references, self._replays, self._list_rows):
            is_sound = True
            for problem in stage():
                is_sound = False
                yield problem
            if not is_sound:
                return

    def _entries(self) -> Iterator[Problem]:
        self._reporter.stage("Reading the log")
        position = self._journal.position()
        self._deletions.refresh()
        for entry in self._journal.entries(1, position, _ENTRIES_A_READ):
            yield from map(Problem, self._log.problems_of(entry))
            self._reporter.advance(1)

    def _references(self) -> Iterator[Problem]:
        yield from map(Problem, self._log.unmet_references())
        yield from self._each(IdKind.WORKFLOW, self._branches.current_branch)
        yield from self._each(IdKind.BRANCH, self._branches.origin)
        yield from self._each(NAMING_PREFIX + IdKind.BRANCH, self._branches.name)
        yield from self._each(NAME_PREFIX, partial(latest_version, self._journal))
        if is_unfinished_copy(self._journal.store):
            self._reporter.note("This is an unfinished copy, so its secrets are not checked.")
        else:
            check = partial(sealed_value, self._journal, self._secret_values)
            yield from self._each((IdKind.SECRET, IdKind.WEBHOOK), check)

    def _replays(self) -> Iterator[Problem]:
        self._reporter.stage("Replaying the branches", self.events)
        journal, memories = self._journal, UserMemories(self._journal, cache_bytes=0)
        yield from self._each(IdKind.CONVERSATION, partial(conversation, journal, self._chats))
        yield from self._each(USER_MEMORY_PREFIX, partial(user_memory, memories))
        yield from self._each(IdKind.BRANCH, self._branches.replay)

    def _list_rows(self) -> Iterator[Problem]:
        self._reporter.stage("Checking the lists")
        return self._lists.problems()

    def _live(self, prefix: str | tuple[str, ...]) -> list[str]:
        heads = ((s, version) for s, version in self._log.versions.items() if s.startswith(prefix))
        return [s for s, version in heads if version > self._deletions.tombstones.get(s, 0)]

    def _each(
        self, prefix: str | tuple[str, ...], check: Callable[[str], Iterator[Problem]]
    ) -> Iterator[Problem]:
        """A check may fail because of a commit between two of its reads, so it must fail twice."""
        for stream in self._live(prefix):
            if _outcome(check, stream) and (problems := _outcome(check, stream)):
                yield from () if self._journal.deleted_among([stream]) else problems


def _outcome(check: Callable[[str], Iterator[Problem]], stream: str) -> list[Problem]:
    try:
        return list(check(stream))
    except Unavailable:
        raise
    except Exception as error:  # a damaged entry can fail in any way
        return [Problem(f"{stream}: its entries do not fit together: {error!r}")]
