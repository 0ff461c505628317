import { useMemo, useState } from "react";
import { useLocation } from "wouter";
import {
  type EventInput,
  ForkDocument,
  type ForkInput,
  type SnapshotQuery,
} from "../../generated/graphql";
import { useIsFunction } from "../graph/definition";
import { runAddress } from "../parts/address";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { useDraft } from "../parts/drafts";
import { Loaded } from "../parts/Feedback";
import { JsonEditor } from "../parts/JsonEditor";
import { asObject, isObject, type JsonObject, parsed, pretty } from "../parts/json";
import { counted, shortened } from "../parts/words";
import type { Event } from "../run/EventDetail";
import { filesOutput } from "../run/output";
import { isOfThread } from "../run/threads";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { useInputEdit } from "./input";
import { Check, useBranchOptions } from "./Options";
import { useReturned } from "./returned";

// A larger value would make typing slow. Its key is left out of the editor, and as it is.
const LARGEST_EDITED = 200_000;

interface Props {
  branch: Branch;
  at: number;
  snapshot: SnapshotQuery;
  onClose(): void;
}

export function ForkDialog({ branch, at, snapshot, onClose }: Props) {
  const [, navigate] = useLocation();
  const event = snapshot.branch?.events?.nodes[0];
  const completed = event?.type === "MODULE_COMPLETED" ? event : undefined;
  const isNode = isOfThread(completed?.data);
  const returned = useReturned(branch.id, isNode ? completed : undefined);
  const completion = isNode ? completed && returned && { ...completed, data: returned } : completed;
  const { editable, leftOut } = useMemo(() => split(asObject(snapshot.branch?.state)), [snapshot]);
  const draft = `fork ${branch.id} ${at}`;
  // A workflow function has no state.
  const usual = useIsFunction(branch) ? "input" : "state";
  const [editing, setEditing] = useDraft<"state" | "input" | "output">(
    `${draft} editing`,
    () => usual,
  );
  const { given, changed, editor } = useInputEdit(branch.id, usual === "input");
  const [typed, setTyped] = useDraft<{ state: string; output?: string }>(draft, () => ({
    state: pretty(editable),
  }));
  const output = filesOutput(completion?.data, branch) ? completion.data.output : completion?.data;
  const texts = { state: typed.state, output: typed.output ?? pretty(output) };
  const [makeCurrent, setMakeCurrent] = useState(true);
  const title = at ? `Fork at event ${at}` : "Fork from the start";
  const { run, rest, fields } = useBranchOptions(branch, title);

  const { value, problem: invalid } = parsed(editing === "input" ? editor.text : texts[editing]);
  const problem =
    invalid ??
    (editing === "state" && !isObject(value) ? "The state must be an object." : undefined);
  // A replay takes the later answers from this branch, which need not become the fork's parent.
  const isRecordedCall = !branch.definitionId && filesOutput(completion?.data, branch);
  const source = isRecordedCall ? { metadata: { from: branch.id } } : {};
  const cut =
    editing === "output" && completion
      ? { atSequence: at - 1, inject: [standIn(completion, value, branch)], ...source }
      : editing === "input"
        ? { atSequence: at, input: changed }
        : { atSequence: at, inject: stateEdit(editable, asObject(value)) };
  const input: ForkInput | undefined = problem
    ? undefined
    : { branchId: branch.id, ...cut, makeCurrent, ...run, ...rest };
  const fork = useAction(ForkDocument, (made) =>
    navigate(runAddress(made.fork.workflowId, { branch: made.fork.id }), { replace: true }),
  );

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
      {editing === "input" ? (
        <Loaded query={given}>{() => <JsonEditor {...editor} rows={13} />}</Loaded>
      ) : (
        <JsonEditor
          label={editing === "state" ? "State after this event" : "Output"}
          text={texts[editing]}
          problem={problem}
          rows={13}
          onChange={(text) => setTyped({ ...typed, [editing]: text })}
        />
      )}
      {editing === "output" && (
        <p className="muted">
          {isNode
            ? 'This passes through the reducers. For a node that routes with a Command, add "goto".'
            : filesOutput(completion?.data, branch)
              ? `Only this is sent, and no edit of the ${usual}.`
              : "This is the event's whole data, and all that is sent. Its _state_ keys write the state."}
        </p>
      )}
      {editing === "state" && leftOut.length > 0 && (
        <p className="muted">
          Not shown, and kept as {leftOut.length === 1 ? "it is" : "they are"}:{" "}
          {counted(leftOut.length, "large value")} ({leftOut.join(", ").slice(0, 200)}).
        </p>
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
    !Object.hasOwn(before, key) || JSON.stringify(before[key]) !== JSON.stringify(value);
  const set = Object.entries(after).filter(differs);
  const removed = Object.keys(before).filter((key) => !Object.hasOwn(after, key));
  const data = {
    ...(set.length && { _state_mapped: Object.fromEntries(set) }),
    ...(removed.length && { _state_removed: removed }),
  };
  return set.length || removed.length ? [{ type: "STATE_EDITED", data }] : [];
}

function standIn({ stepId, moduleName, data }: Event, output: unknown, branch: Branch): EventInput {
  const { tokens = [], rounds = [] } = asObject(data);
  const filed = branch.definitionId ? { output, tokens, rounds } : edited(asObject(data), output);
  return {
    type: "MODULE_COMPLETED",
    stepId,
    moduleName,
    data: filesOutput(data, branch) ? filed : output,
  };
}

/** No model wrote it, so it has no tokens, even if the output still names some. */
function edited({ reusedFrom: _, ...data }: JsonObject, output: unknown): JsonObject {
  const namesTokens = "usage" in data || "usage" in asObject(output);
  return { ...data, output, ...(namesTokens && { usage: { inputTokens: 0, outputTokens: 0 } }) };
}
