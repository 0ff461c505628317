"""The client's operations that delete workflows and branches, or keep them."""

from branchline.client.operations.references import BranchRef, ConversationRef, WorkflowRef, id_of
from branchline.client.operations.resolving import Resolving
from branchline.client.values import DeletionPreview, UserData, Workflow


class DeletionOperations(Resolving):
    async def preview_deletion(self, thing: BranchRef | ConversationRef) -> DeletionPreview:
        """What would go with a workflow, a branch or a conversation, its dependents included."""
        thing_id = await self._id(thing)
        return await self._query("previewDeletion(id: ID!)", DeletionPreview, id=thing_id)

    async def delete_workflow(
        self, workflow: WorkflowRef, *, cascade: bool = False, idempotency_key: str | None = None
    ) -> str:
        """Delete it for good, and return its id. Dependents raise Conflict unless `cascade`."""
        fields = {"id": id_of(workflow), "cascade": cascade, "idempotency_key": idempotency_key}
        return await self._mutate("deleteWorkflow(input: DeleteInput!)", str, **fields)

    async def delete_branch(
        self, branch: BranchRef, *, cascade: bool = False, idempotency_key: str | None = None
    ) -> str:
        """Delete it for good, and return its id. Dependents raise Conflict unless `cascade`."""
        branch_id = await self._branch_id(branch)
        fields = {"id": branch_id, "cascade": cascade, "idempotency_key": idempotency_key}
        return await self._mutate("deleteBranch(input: DeleteInput!)", str, **fields)

    async def keep_workflow(
        self, workflow: WorkflowRef, keep: bool = True, *, idempotency_key: str | None = None
    ) -> Workflow:
        """Keep it from expiring, or with False let it expire again."""
        return await self._mutate(
            "keepWorkflow", Workflow, id=id_of(workflow), keep=keep, idempotency_key=idempotency_key
        )

    async def preview_user_erasure(self, user_id: str) -> UserData:
        """Count what `erase_user` would take."""
        return await self._query("previewUserErasure(userId: String!)", UserData, user_id=user_id)

    async def erase_user(self, user_id: str, *, idempotency_key: str | None = None) -> str:
        """Delete all of a user's data for good. Through a server, it needs the `admin` scope."""
        return await self._mutate(
            "eraseUser", str, user_id=user_id, idempotency_key=idempotency_key
        )
