import { useState } from "react";
import {
  JumpDocument,
  type JumpInput,
  PreviewJumpDocument,
  SwitchBranchDocument,
} from "../../generated/graphql";
import { useFunctionCall } from "../calls/calls";
import { useIsFunction } from "../graph/definition";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { Loaded } from "../parts/Feedback";
import { asObject } from "../parts/json";
import { simplified } from "../parts/schemas";
import { isNumbers, placeOf, shortened } from "../parts/words";
import type { Event } from "../run/EventDetail";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { useEditPoints } from "./edits";
import { Forecast, usePreview } from "./Forecast";
import { Check, useBranchOptions } from "./Options";
import { showBranch } from "./show";
import { useValueEdit, ValueForm } from "./ValueForm";

interface Props {
  workflow: { id: string; currentBranchId: string };
  branch: Branch;
  at: number;
  /** A module chosen in the graph, or a function's call. Without one, the jump is to the event's. */
  chosen: { name: string | null; round: number | undefined };
  event: Event | undefined;
  onClose(): void;
}

export function JumpDialog({ workflow, branch, at, chosen, event, onClose }: Props) {
  const isFunction = useIsFunction(branch) ?? false;
  const moduleName = chosen.name ?? event?.moduleName ?? "";
  const from = chosen.name === null ? event : undefined;
  const hints = asObject(from?.hints);
  const nth = isFunction && !from && chosen.round ? [chosen.round] : undefined;
  const place = {
    tokens: isNumbers(hints.tokens) ? hints.tokens : undefined,
    rounds: isNumbers(hints.rounds) ? hints.rounds : nth,
  };
  const where = placeOf(place, isFunction);
  const title = `Jump to ${shortened(moduleName, 44)}${isFunction && where ? ` ${where}` : ""}`;
  const { run, rest, fields } = useBranchOptions(branch, title);

  const { call } = useFunctionCall(
    branch.id,
    at,
    isFunction ? moduleName : null,
    place.rounds?.[0],
  );
  const [injects, setInjects] = useState(false);
  const result = useValueEdit(`result ${branch.id} ${moduleName} ${where}`, call?.output ?? null);
  const { value: output, problem } = injects ? result : {};
  const typed = useEditPoints(
    branch,
    { sequence: call?.sequence ?? 0, holder: "OUTPUT" },
    injects && call?.status === "COMPLETED",
  );
  const schema = simplified(typed.data?.branch?.editPoints[0]?.schema);
  const target: JumpInput = {
    workflowId: workflow.id,
    moduleName,
    stepId: from?.stepId ?? undefined,
    ...place,
    ...run,
    ...(output !== undefined && {
      inject: [{ type: "MODULE_COMPLETED", moduleName, data: { output, rounds: place.rounds } }],
    }),
  };
  const input = { ...target, ...rest };
  const jump = useAction(JumpDocument, (made) => showBranch(made.jump.id));
  const makeCurrent = useAction(SwitchBranchDocument);
  const isCurrent = branch.id === workflow.currentBranchId;
  const submit = () =>
    isCurrent ? jump.mutate(input) : makeCurrent.mutate({ branchId: branch.id });

  return (
    <Dialog
      title={`${title}${where && !isFunction ? ` (${where})` : ""}`}
      submit={isCurrent ? "Jump" : "Make this branch current"}
      action={isCurrent ? jump : makeCurrent}
      onSubmit={problem ? undefined : submit}
      onClose={onClose}
      copy={
        isCurrent && <CopyAsGraphQL mutation={JumpDocument} input={problem ? undefined : input} />
      }
    >
      {!isCurrent ? (
        <p>A jump starts from the workflow's current branch, and this is another one.</p>
      ) : (
        <>
          <p className="muted">
            A new branch goes back to just before this {isFunction ? "call" : "module"} and carries
            on. This one is kept, and paused if it is still at work.
          </p>
          <Preview input={target} isFunction={isFunction} />
          {isFunction && (
            <Check label="Give it a result instead" checked={injects} onChange={setInjects} />
          )}
          {injects && <ValueForm label="Result" schema={schema} {...result.form} />}
          {fields}
        </>
      )}
    </Dialog>
  );
}

function Preview({ input, isFunction }: { input: JumpInput; isFunction: boolean }) {
  return (
    <Loaded query={usePreview(PreviewJumpDocument, input)}>
      {({ previewJump }) => <Forecast of={previewJump} isFunction={isFunction} />}
    </Loaded>
  );
}
