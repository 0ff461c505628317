"""What each of the four APIs has to say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from branchline.domain.errors import BadInput
from branchline.domain.json_values import Json, kind_of


class Assembly(ABC):
    """Builds the plain reply from the events of one stream."""

    def __init__(self, request: dict[str, Json]) -> None:
        self.request = request
        self.reply: dict[str, Json] = {}
        self.has_ended = False
        """Whether the final event has come."""

    @abstractmethod
    def take(self, event: Json) -> str:
        """Returns the text that the event adds to the answer."""

    def is_whole(self, *, body_ended: bool) -> bool:
        return self.has_ended


class Api(ABC):
    name: ClassVar[str]
    path: ClassVar[str]
    """How its URLs end."""
    holder: ClassVar[str]
    """The key of a reply that lists what the model made."""
    assembly: ClassVar[type[Assembly] | None] = None

    @abstractmethod
    def filled(self, reply: Json, request: dict[str, Json]) -> dict[str, Json]:
        """A stored reply with whatever an edit left out. Text stands for a reply of that text."""

    def events(self, reply: dict[str, Json], request: dict[str, Json]) -> Iterable[Json]:
        """A filled reply as a stream."""
        return ()

    def is_answer(self, reply: dict[str, Json]) -> bool:
        """Whether the service finished its work. A model that ran out of tokens has answered."""
        return isinstance(reply.get(self.holder), list)


def objects(within: Json, key: str) -> list[dict[str, Json]]:
    """The list of objects under a key of a reply that someone may have edited."""
    if not isinstance(within, dict):
        raise BadInput(f"Expected an object with `{key}`, got {kind_of(within)}.")
    found = within.get(key)
    if not isinstance(found, list) or not all(isinstance(one, dict) for one in found):
        raise BadInput(f"Expected `{key}` to be a list of objects.")
    return found


def text_at(within: dict[str, Json], key: str) -> str:
    if not isinstance(found := within.get(key), str):
        raise BadInput(f"Expected `{key}` to be text, got {kind_of(found)}.")
    return found
