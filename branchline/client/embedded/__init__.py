"""The client with no server: it calls the use cases in this process.

Users' JSON is copied on the way out, because the use cases share it with their caches.
"""

from typing import Self

from branchline.application.execution.handlers import App
from branchline.bootstrap import Services
from branchline.client.embedded.execution import EmbeddedExecution
from branchline.client.interface import Client
from branchline.domain.errors import BadInput
from branchline.domain.json_values import checked_text
from branchline.settings import load_settings


class EmbeddedClient(EmbeddedExecution, Client):
    @classmethod
    def open(cls, url: str, user_id: str | None, app: App | None) -> Self:
        if checked_text(user_id, "user") == "":
            raise BadInput("A user's name cannot be empty.", field="user")
        settings = load_settings(store=url, user=user_id)
        return cls(Services.from_settings(settings, app), settings.user)

    def close(self) -> None:
        self._services.close()
