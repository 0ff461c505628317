"""Putting imported episodes where the built-in knowledge store finds them."""

from branchline.application.memory.episode_log import episode_stream
from branchline.application.memory.ports import Episode, EpisodesAdded
from branchline.application.memory.repository import namespace_of
from branchline.application.transfer import omissions
from branchline.application.transfer.destination import Destination


class NewEpisodes:
    def __init__(self, destination: Destination) -> None:
        self._destination = destination
        self._memory = destination.subjects.memory
        self._end: tuple[str, int] | None = None
        """Their stream, and its last version so far."""
        self._unstaged: list[Episode] = []

    def add(self, episode: Episode) -> None:
        if not self._memory.knowledge.is_remote:
            self._unstaged.append(episode)
        elif omissions.GRAPHITI_NOT_WRITTEN not in (notes := self._destination.notes):
            notes.append(omissions.GRAPHITI_NOT_WRITTEN)

    def stage(self) -> None:
        if episodes := self._unstaged:
            stream, version = self._end or self._stored_end()
            self._end, self._unstaged = (stream, version + 1), []
            self._destination.staging.add(EpisodesAdded(*self._end, episodes[-1].at, episodes))

    def _stored_end(self) -> tuple[str, int]:
        journal, user_id = self._destination.history.journal, self._destination.caller.user_id
        with self._memory.user_memories.open(user_id) as memory:
            stream = episode_stream(namespace_of(user_id, memory.era))
        return stream, journal.heads([stream])[0].version
