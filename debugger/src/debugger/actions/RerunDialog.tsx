import { useState } from "react";
import { PreviewRerunDocument, RerunDocument, type RerunInput } from "../../generated/graphql";
import { setParameters } from "../parts/address";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { Loaded } from "../parts/Feedback";
import { JsonEditor } from "../parts/JsonEditor";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { Forecast, usePreview } from "./Forecast";
import { useInputEdit } from "./input";
import { Check, Reason } from "./Options";

interface Props {
  branch: Branch;
  branches: Branch[];
  isFunction: boolean;
  onClose(): void;
}

export function RerunDialog({ branch, branches, isFunction, onClose }: Props) {
  const { given, changed, editor } = useInputEdit(branch.id);
  const [reason, setReason] = useState("");
  const [paused, setPaused] = useState(false);
  const earlier = branches.filter((one) => one.reason?.startsWith("Rerun"));
  const usualReason = `Rerun ${earlier.length + 1}${changed === undefined ? "" : ", another input"}`;
  const target = { branchId: branch.id, input: changed };
  const preview = usePreview(PreviewRerunDocument, target);
  const input: RerunInput | undefined = editor.problem
    ? undefined
    : { ...target, reason: reason || usualReason, paused: paused || undefined };
  const rerun = useAction(RerunDocument, (made) =>
    setParameters(
      {
        branch: made.rerun.id,
        at: null,
        module: null,
        call: null,
        do: null,
        ...(!isFunction && { view: "calls" }),
      },
      true,
    ),
  );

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
      <Reason text={reason} usual={usualReason} onChange={setReason} />
      <Loaded query={given}>{() => <JsonEditor {...editor} rows={6} />}</Loaded>
      <Check label="Begin paused" checked={paused} onChange={setPaused} />
    </Dialog>
  );
}
