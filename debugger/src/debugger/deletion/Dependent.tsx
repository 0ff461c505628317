import { Link } from "wouter";
import { BranchDocument, ChatTitleDocument, WorkflowDocument } from "../../generated/graphql";
import { ChatLink } from "../chat/links";
import { runAddress } from "../parts/address";
import { shortId } from "../parts/words";
import { useRead } from "../server/cache";

/** A link to a workflow, a branch or a chat, of which only the id is known. */
export function Dependent({ id }: { id: string }) {
  const ifOf = (prefix: string) => ({ enabled: id.startsWith(prefix), live: true });
  const workflow = useRead(WorkflowDocument, { id }, ifOf("wf_")).data?.workflow;
  const branch = useRead(BranchDocument, { id }, ifOf("br_")).data?.branch;
  const chat = useRead(ChatTitleDocument, { id }, ifOf("conv_")).data?.conversation;
  if (chat) {
    return (
      <>
        Chat <ChatLink chat={chat} />
      </>
    );
  }
  if (!workflow && !branch) return id;
  const name = workflow?.title || branch?.name || branch?.reason;
  return (
    <>
      {branch ? "Branch " : "Workflow "}
      <Link href={branch ? runAddress(branch.workflowId, { branch: id }) : runAddress(id)}>
        {name ? `${name} (${shortId(id)})` : shortId(id)}
      </Link>
    </>
  );
}
