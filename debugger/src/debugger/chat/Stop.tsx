import { Square } from "lucide-react";
import { Link } from "wouter";
import { CancelDocument, FirstBranchDocument } from "../../generated/graphql";
import { runAddress } from "../parts/address";
import { Problem } from "../parts/Feedback";
import { useAction } from "../server/action";
import { useRead } from "../server/cache";

/** A reply may be waiting for a worker, or for an answer that only its run's page can give. */
export function Stop({ workflowId }: { workflowId: string }) {
  const query = useRead(FirstBranchDocument, { id: workflowId });
  const branchId = query.data?.workflow?.branches.nodes[0]?.id;
  const cancel = useAction(CancelDocument);
  return (
    <>
      <button
        type="button"
        className="quiet"
        disabled={!branchId || cancel.isPending}
        onClick={() => branchId && cancel.mutate({ branchId })}
      >
        <Square /> Stop
      </button>
      <Link href={runAddress(workflowId)}>Open its run</Link>
      <Problem error={cancel.error} />
    </>
  );
}
