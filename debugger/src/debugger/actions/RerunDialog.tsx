import { useState } from "react";
import { PreviewRerunDocument, RerunDocument, type RerunInput } from "../../generated/graphql";
import { useNewName } from "../names/newName";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { Loaded } from "../parts/Feedback";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { RUN_INPUT, useWholeEdit } from "./edits";
import { Forecast, usePreview } from "./Forecast";
import { Check, Reason } from "./Options";
import { rerunReason } from "./RerunButton";
import { showBranch } from "./show";
import { WholeForm } from "./WholeForm";

interface Props {
  branch: Branch;
  branches: Branch[];
  isFunction: boolean;
  onClose(): void;
}

export function RerunDialog({ branch, branches, isFunction, onClose }: Props) {
  const given = useWholeEdit(branch, RUN_INPUT);
  const changed = given.isChanged ? given.value : undefined;
  const [reason, setReason] = useState("");
  const { name, nameField } = useNewName();
  const [paused, setPaused] = useState(false);
  const usualReason = `${rerunReason(branches)}${changed === undefined ? "" : ", another input"}`;
  const target = { branchId: branch.id, input: changed };
  const preview = usePreview(PreviewRerunDocument, target);
  const input: RerunInput | undefined = given.problem
    ? undefined
    : { ...target, reason: reason || usualReason, name, paused: paused || undefined };
  const rerun = useAction(RerunDocument, (made) => showBranch(made.rerun.id));

  return (
    <Dialog
      title="Rerun"
      submit="Rerun"
      action={rerun}
      onSubmit={input && (() => rerun.mutate(input))}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={RerunDocument} input={input} />}
    >
      <p className="muted">
        A new branch runs from the start under today's code, and reuses what has not changed.
      </p>
      <Loaded query={preview}>
        {({ previewRerun }) => <Forecast of={previewRerun} isFunction={isFunction} />}
      </Loaded>
      {/* First, so that it has the focus and Enter reruns. */}
      <Reason text={reason} usual={usualReason} onChange={setReason}>
        {nameField}
      </Reason>
      <WholeForm label="Input" edit={given} />
      <Check label="Begin paused" checked={paused} onChange={setPaused} />
    </Dialog>
  );
}
