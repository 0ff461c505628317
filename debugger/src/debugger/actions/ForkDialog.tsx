import { useMemo, useState } from "react";
import {
  type EventInput,
  ForkDocument,
  type ForkInput,
  PreviewForkDocument,
  type SnapshotQuery,
} from "../../generated/graphql";
import { useIsFunction } from "../graph/definition";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { useDraft } from "../parts/drafts";
import { Loaded, Problem } from "../parts/Feedback";
import { asObject, isObject, type JsonObject } from "../parts/json";
import { counted, shortened } from "../parts/words";
import { isOfThread } from "../run/threads";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { withoutTokens } from "./bookkeeping";
import { RUN_INPUT, useWholeEdit } from "./edits";
import { Forecast, usePreview } from "./Forecast";
import { Check, useBranchOptions } from "./Options";
import { showBranch } from "./show";
import { isSame } from "./typed";
import { LARGEST_EDITED } from "./ValueFields";
import { useValueEdit, ValueForm } from "./ValueForm";
import { WholeForm } from "./WholeForm";

interface Props {
  branch: Branch;
  at: number;
  snapshot: SnapshotQuery;
  onClose(): void;
}

export function ForkDialog({ branch, at, snapshot, onClose }: Props) {
  const event = snapshot.branch?.events?.nodes[0];
  const completion = event?.type === "MODULE_COMPLETED" ? event : undefined;
  const { editable, leftOut } = useMemo(() => split(asObject(snapshot.branch?.state)), [snapshot]);
  const draft = `fork ${branch.id} ${at}`;
  const isFunction = useIsFunction(branch) ?? false;
  // A workflow function has no state.
  const usual = isFunction ? "input" : "state";
  const [editing, setEditing] = useDraft<"state" | "input" | "output">(
    `${draft} editing`,
    () => usual,
  );
  const state = useValueEdit(draft, editable);
  const given = useWholeEdit(branch, RUN_INPUT, isFunction);
  const output = useWholeEdit(branch, { sequence: at, holder: "OUTPUT" }, editing === "output");
  const [makeCurrent, setMakeCurrent] = useState(true);
  const title = at ? `Fork at event ${at}` : "Fork from the start";
  const { run, rest, fields } = useBranchOptions(branch, title);

  function edited(): ForkInput | undefined {
    const cut = { branchId: branch.id, atSequence: at };
    if (editing === "output") return output.fork;
    if (editing === "input")
      return given.problem
        ? undefined
        : { ...cut, input: given.isChanged ? given.value : undefined };
    return isObject(state.value) ? { ...cut, inject: stateEdit(editable, state.value) } : undefined;
  }
  const cut = edited();
  const target = cut && { ...cut, ...run };
  const preview = usePreview(PreviewForkDocument, target, branch.definitionId !== null);
  const input = target && { ...target, makeCurrent, ...rest };
  const fork = useAction(ForkDocument, (made) => showBranch(made.fork.id));

  return (
    <Dialog
      title={title}
      submit="Fork"
      action={fork}
      onSubmit={input && (() => fork.mutate(input))}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={ForkDocument} input={input} />}
    >
      {completion && (
        <fieldset className="choices row" aria-label="What to edit">
          {([usual, "output"] as const).map((what) => (
            <label key={what} className="row">
              <input
                type="radio"
                name="editing"
                checked={editing === what}
                onChange={() => setEditing(what)}
              />
              {what !== "output"
                ? `Edit the ${what}`
                : `Replace the output of ${shortened(completion.moduleName ?? "the module", 24)}`}
            </label>
          ))}
        </fieldset>
      )}
      {editing === "state" && <ValueForm label="State after this event" {...state.form} />}
      {editing === "state" && !state.problem && !cut && (
        <Problem error="The state must be an object." />
      )}
      {editing === "input" && <WholeForm label="Input" edit={given} />}
      {editing === "output" && <WholeForm label="Output" edit={output} />}
      {editing === "output" && output.point && !output.point.obstacle && (
        <p className="muted">
          {isOfThread(completion?.data)
            ? 'This passes through the reducers. For a node that routes with a Command, add "goto".'
            : `Only this is sent, and no edit of the ${usual}.`}
        </p>
      )}
      {editing === "state" && leftOut.length > 0 && (
        <p className="muted">
          Not shown, and kept as {leftOut.length === 1 ? "it is" : "they are"}:{" "}
          {counted(leftOut.length, "large value")} ({leftOut.join(", ").slice(0, 200)}).
        </p>
      )}
      {branch.definitionId && target && (
        <Loaded query={preview}>
          {({ previewFork }) => <Forecast of={previewFork} isFunction={isFunction} />}
        </Loaded>
      )}
      {fields}
      <Check label="Make it the current branch" checked={makeCurrent} onChange={setMakeCurrent} />
    </Dialog>
  );
}

function split(state: JsonObject): { editable: JsonObject; leftOut: string[] } {
  const entries = Object.entries(state);
  const leftOut = entries
    .filter(([, value]) => JSON.stringify(value).length > LARGEST_EDITED)
    .map(([key]) => key);
  return {
    editable: Object.fromEntries(entries.filter(([key]) => !leftOut.includes(key))),
    leftOut,
  };
}

/** Only the keys that were changed are written, so that blame stays true for the rest. */
function stateEdit(before: JsonObject, after: JsonObject): EventInput[] {
  const differs = ([key, value]: [string, unknown]) =>
    !Object.hasOwn(before, key) || !isSame(before[key], value);
  const set = Object.entries(after).filter(differs);
  const removed = Object.keys(before).filter((key) => !Object.hasOwn(after, key));
  const data = {
    ...(set.length && { _state_mapped: withoutTokens(before, Object.fromEntries(set)) }),
    ...(removed.length && { _state_removed: removed }),
  };
  return set.length || removed.length ? [{ type: "STATE_EDITED", data }] : [];
}
