"""Facts to stored entries and back, by explicit names and versions."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar

import msgspec
from eventsourcing.domain import DomainEventProtocol
from eventsourcing.persistence import Mapper, StoredEvent

from branchline.application.compression import compress, decompress
from branchline.domain.errors import BranchlineError
from branchline.domain.facts import Fact
from branchline.domain.json_values import Json, decode, encode

F = TypeVar("F", bound=Fact)
W = TypeVar("W", bound=msgspec.Struct)


class NewerStore(BranchlineError):
    """The store was written by a release that this one cannot follow."""

    def __init__(self, found: str) -> None:
        super().__init__(
            f"This store holds {found}, which is from a newer release of Branchline. "
            "Upgrade Branchline to open it."
        )


@dataclass(frozen=True)
class Form(Generic[F, W]):
    """How one kind of fact is stored: under the topic `name/version`, as the JSON of `wire`."""

    name: str
    fact: type[F]
    wire: type[W]
    dump: Callable[[F], W]
    load: Callable[[str, int, W], F]
    version: int = 1
    upcasters: Mapping[int, Callable[[Json], Json]] = field(default_factory=dict)
    """By version n: from that version's JSON to version n + 1's."""


def plain_form(name: str, fact: type[F], wire: type[W]) -> Form[F, W]:
    """For a `wire` that has `at`, and then the fact's own fields in their order."""
    own = [one.name for one in fields(fact)[len(fields(Fact)) :]]
    return Form(
        name,
        fact,
        wire,
        dump=lambda one: wire(one.timestamp, *[getattr(one, key) for key in own]),
        load=lambda stream, version, stored: fact(
            stream, version, *msgspec.structs.astuple(stored)
        ),
    )


class Codec(Mapper[str]):
    def __init__(self, forms: Iterable[Form[Any, Any]]) -> None:
        self._by_fact: dict[type, Form[Any, Any]] = {form.fact: form for form in forms}
        self._by_topic = {
            f"{form.name}/{version}": (form, version, msgspec.json.Decoder(form.wire))
            for form in self._by_fact.values()
            for version in range(1, form.version + 1)
        }

    def to_stored_event(self, domain_event: DomainEventProtocol[str]) -> StoredEvent:
        form = self._by_fact[type(domain_event)]
        return StoredEvent(
            originator_id=domain_event.originator_id,
            originator_version=domain_event.originator_version,
            topic=f"{form.name}/{form.version}",
            state=compress(encode(form.dump(domain_event))),
        )

    def to_domain_event(self, stored_event: StoredEvent) -> Fact:
        if stored_event.topic not in self._by_topic:
            raise NewerStore(f"an entry of kind {stored_event.topic}")
        form, version, decoder = self._by_topic[stored_event.topic]
        encoded = decompress(stored_event.state)
        for older in range(version, form.version):
            encoded = encode(form.upcasters[older](decode(encoded)))
        fact: Fact = form.load(
            str(stored_event.originator_id),
            stored_event.originator_version,
            decoder.decode(encoded),
        )
        return fact
