"""An admin's erasure of a whole user."""

from typing import Annotated

import strawberry
from strawberry import ID, argument, field

from branchline.schema.context import Info, commit_keyed
from branchline.schema.fields import INPUT, Keyed, resolver

_USER = "The user, as their token names them."


@strawberry.type(description="How much one user has. Their memory goes with it.")
class UserData:
    workflows: int = field(description="Background ones and children included.")
    conversations: int = field(description="Forks included.")
    definitions: int = field(description="Each version counts, archived or unlisted ones too.")
    catalog_entries: int = field(description="Secrets, services, tools, templates and webhooks.")


@strawberry.input(description="A user to erase.")
class EraseUserInput(Keyed):
    user_id: str = field(description=_USER)


@strawberry.type
class UserQueries:
    @resolver("What `eraseUser` would take. Needs the `admin` scope.")
    async def preview_user_erasure(
        self, info: Info, user_id: Annotated[str, argument(description=_USER)]
    ) -> UserData:
        found = await info.context.read_as_caller(info.context.deletion.users.preview, user_id)
        return UserData(**found._asdict())


@strawberry.type
class UserMutations:
    @resolver(
        "Delete all of a user's data for good, and return their id. Needs the `admin` scope. "
        "It takes several commits. If it is cut short, an engine or a purge finishes it."
    )
    async def erase_user(self, info: Info, input: Annotated[EraseUserInput, INPUT]) -> ID:
        erase = info.context.deletion.users.erase
        return ID(await commit_keyed(info, input, erase, input.user_id))
