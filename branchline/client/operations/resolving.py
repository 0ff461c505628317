"""Finding the branch that an argument stands for: by its id, its name or its workflow."""

from contextlib import aclosing

from branchline.client.operations.base import UNKNOWN_FIELD, Operations
from branchline.client.operations.references import BranchRef, ConversationRef, id_of
from branchline.client.values import Branch, Workflow
from branchline.domain.errors import BadInput, NotFound, quoted
from branchline.domain.history.names import checked_name, qualified, split_name
from branchline.domain.ids import IdKind

_NAMED = "branchesNamed(name: String!, workflowId: ID, first: Int)"
_CANDIDATES_LISTED = 10


class _NoSuchName(BadInput, NotFound):
    """Both, since text that is no id was BadInput before branches had names."""


class _Ambiguous(BadInput):
    pass


class Resolving(Operations):
    async def _branch_id(self, branch: BranchRef, beside: BranchRef | None = None) -> str:
        """A workflow stands for its current branch."""
        if type(branch) is Branch:
            return branch.id
        if not str(given := await self._id(branch, beside)).startswith(IdKind.WORKFLOW):
            return given
        return await self._query("workflow(id: ID!).currentBranchId", str, id=given)

    async def _id(self, thing: BranchRef | ConversationRef, beside: BranchRef | None = None) -> str:
        """The one place where a branch's name becomes its id. Any other id is left as it is.

        A bare name is first sought in the workflow of `beside`, another argument of the call.
        """
        if (parts := split_name(given := id_of(thing))) is None:
            return given
        workflow_id, name = parts
        if workflow_id is None and beside is not None:
            near = await self._workflow_of(beside)
            if near and (found := await self._named(name, near)):
                return found[0].id
        found = await self._named(name, workflow_id)
        if len(found) > 1:
            raise _ambiguous(name, found)
        if found:
            return found[0].id
        if workflow_id:
            message = f"Workflow {workflow_id} has no branch named {quoted(name)}."
            raise NotFound(message, field="branch")
        raise _no_such_name(name, "none of your branches has that name")

    async def _named(self, name: str, workflow_id: str | None) -> list[Branch]:
        try:
            checked_name(name)
        except BadInput as error:
            raise _no_such_name(name, f"is no name. {error.message[:-1]}") from None
        pages = self._pages(
            _NAMED, Branch, name=name, workflow_id=workflow_id, first=_CANDIDATES_LISTED + 1
        )
        try:
            async with aclosing(pages):
                return await anext(pages)
        except BadInput as error:
            if UNKNOWN_FIELD.match(error.message):
                raise _no_such_name(name, "this server is too old to know names") from None
            raise

    async def _workflow_of(self, branch: BranchRef) -> str | None:
        """None for a name that several workflows have."""
        if isinstance(branch, Branch | Workflow):
            return branch.workflow_id if isinstance(branch, Branch) else branch.id
        try:
            given = await self._id(branch)
        except _Ambiguous:
            return None
        if str(given).startswith(IdKind.WORKFLOW):
            return given
        return (await self._query("branch(id: ID!)", Branch, id=given)).workflow_id


def _no_such_name(name: str, why: str) -> BadInput:
    return _NoSuchName(f"{quoted(name)} is not a valid branch id, and {why}.", field="branch")


def _ambiguous(name: str, found: list[Branch]) -> BadInput:
    lines = "".join(f"  {qualified(one.workflow_id, name)}\n" for one in found[:_CANDIDATES_LISTED])
    more = "There are more. " if len(found) > _CANDIDATES_LISTED else ""
    return _Ambiguous(
        f"Several of your workflows have a branch named {quoted(name)}:\n{lines}"
        f"{more}Give the one that you mean in this form.",
        field="branch",
        rule="ambiguous-name",
    )
