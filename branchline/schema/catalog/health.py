"""What stands in the way of a call."""

from typing import Self

import strawberry
from strawberry import ID, field

from branchline.application.catalog import health
from branchline.schema.catalog.enums import HealthStatus
from branchline.schema.fields import optional_id


@strawberry.type(description="One thing that is wrong.")
class Problem:
    module_name: str | None = field(description="The module that it would stop.")
    reason: str = field(description="What is wrong.")
    suggested_action: str = field(description="What to do about it.")
    owner_id: ID | None = field(description="Who can put it right, where that is another user.")


@strawberry.type(description="Whether you could run something now. No service is contacted.")
class Health:
    status: HealthStatus = field(description="That of its worst problem.")
    problems: list[Problem] = field(description="In the order of the modules.")

    @classmethod
    def of(cls, problems: list[health.Problem]) -> Self:
        listed = [
            Problem(
                module_name=name, reason=why, suggested_action=action, owner_id=optional_id(who)
            )
            for name, (why, action, who), _ in problems
        ]
        return cls(status=HealthStatus(health.overall(problems)), problems=listed)


@strawberry.type(description="What came of contacting a service.")
class ServiceCheck:
    status: HealthStatus = field(description="HEALTHY or ERROR.")
    reason: str | None = field(description="Why it failed.")
    milliseconds: float = field(description="How long it took.")
