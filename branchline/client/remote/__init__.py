"""The client of a server."""

from collections.abc import Iterator

from branchline.client.interface import Client
from branchline.client.remote.execution import RemoteExecution
from branchline.domain.json_values import Json


class RemoteClient(RemoteExecution, Client):
    def _send(self, query: str, variables: dict[str, Json]) -> Json:
        return self._api.send(query, variables)

    def _subscribe(self, query: str, variables: dict[str, Json]) -> Iterator[Json]:
        return self._api.subscribe(query, variables)

    def close(self) -> None:
        self._api.close()
