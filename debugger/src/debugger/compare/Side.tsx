import { Link } from "wouter";
import {
  BranchDocument,
  ComparableWorkflowsDocument,
  WorkflowDocument,
} from "../../generated/graphql";
import { runAddress, setParameters } from "../parts/address";
import { Status } from "../parts/Status";
import { dateAndTime, shortId } from "../parts/words";
import { nameOf, useBranches } from "../run/tree";
import { useRead } from "../server/cache";

interface Props {
  side: "from" | "to";
  id: string;
  /** The page's own workflow, whose branches are offered if this one cannot be found. */
  home: string;
}

export function titleOf(id: string, title?: string | null): string {
  return (title || `Untitled ${shortId(id)}`).slice(0, 120);
}

/** Chooses one of the two branches, from its workflow or a recent one. */
export function Side({ side, id, home }: Props) {
  const branch = useRead(BranchDocument, { id }, { live: true, smooth: true }).data?.branch;
  const workflowId = branch?.workflowId ?? home;
  const branches = useBranches(workflowId).data ?? [];
  const recent = useRead(ComparableWorkflowsDocument, {}, { live: true }).data?.workflows.nodes;
  const others = recent?.filter((one) => one.id !== workflowId) ?? [];
  const title = useRead(WorkflowDocument, { id: workflowId }, { live: true }).data?.workflow?.title;
  const label = side === "from" ? "Left branch" : "Right branch";

  return (
    <section className="panel side" aria-label={label}>
      <div className="row">
        <strong className={side === "from" ? "red toned" : "green toned"}>
          {side === "from" ? "−" : "+"}
        </strong>
        <Link href={runAddress(workflowId, { branch: branch?.id })} className="clipped">
          {titleOf(workflowId, title)}
        </Link>
        <span className="push" />
        {branch && <Status status={branch.status} />}
      </div>
      <select
        aria-label={label}
        value={id}
        onChange={(event) => setParameters({ [side]: event.target.value, difference: null })}
      >
        {!branches.some((one) => one.id === id) && <option value={id}>Branch {shortId(id)}</option>}
        {branches.map((one) => (
          <option key={one.id} value={one.id}>
            {nameOf(one, branches).slice(0, 120)}
          </option>
        ))}
        {others.length > 0 && (
          <optgroup label="Another workflow">
            {others.map((one) => (
              <option key={one.id} value={one.currentBranchId}>
                {titleOf(one.id, one.title)}, {dateAndTime(one.createdAt)}
              </option>
            ))}
          </optgroup>
        )}
      </select>
    </section>
  );
}
