"""Bases for aggregates' domain events.

They are called facts here, because "event" is the users' word for an entry of a lineage.
"""

from dataclasses import dataclass
from datetime import datetime

from eventsourcing.domain import CanInitAggregate, CanMutateAggregate


@dataclass(frozen=True)
class Fact(CanMutateAggregate[str]):
    originator_id: str
    originator_version: int
    timestamp: datetime


@dataclass(frozen=True)
class FirstFact(Fact, CanInitAggregate[str]):
    # The library finds the aggregate's class by this import path. It is never stored.
    originator_topic: str
