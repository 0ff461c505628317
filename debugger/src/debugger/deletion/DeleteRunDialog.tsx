import { useState } from "react";
import { useLocation } from "wouter";
import { DeleteBranchDocument, DeleteWorkflowDocument } from "../../generated/graphql";
import { runAddress } from "../parts/address";
import { shortened } from "../parts/words";
import { type Branch, nameOf } from "../run/tree";
import { DeleteDialog } from "./DeleteDialog";

interface Props {
  workflow: { id: string; kept: boolean };
  branch: Branch;
  branches: Branch[];
  onClose(): void;
}

export function DeleteRunDialog({ workflow, branch, branches, onClose }: Props) {
  const [, navigate] = useLocation();
  const [isWhole, setWhole] = useState(branches.length === 1);
  const choice = (label: string, whole: boolean) => (
    <label className="row">
      <input
        type="radio"
        name="extent"
        checked={isWhole === whole}
        onChange={() => setWhole(whole)}
      />
      {label}
    </label>
  );

  return (
    <DeleteDialog
      title={isWhole ? "Delete this workflow" : "Delete this branch"}
      id={isWhole ? workflow.id : branch.id}
      mutation={isWhole ? DeleteWorkflowDocument : DeleteBranchDocument}
      onDone={(dependents) => {
        const isGone = isWhole || dependents.includes(workflow.id);
        navigate(isGone ? "/" : runAddress(workflow.id), { replace: true });
      }}
      onClose={onClose}
    >
      {branches.length > 1 && (
        <fieldset aria-label="What to delete">
          {choice(`The branch “${shortened(nameOf(branch, branches), 60)}”`, false)}
          {choice("The whole workflow", true)}
        </fieldset>
      )}
      {workflow.kept && <p className="muted">It is marked as kept, which does not stop this.</p>}
    </DeleteDialog>
  );
}
