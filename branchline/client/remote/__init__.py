"""The client of a server."""

from branchline.client.interface import Client
from branchline.client.remote.execution import RemoteExecution


class RemoteClient(RemoteExecution, Client):
    def close(self) -> None:
        self._api.close()
