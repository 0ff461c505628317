import { type ReactNode, useEffect, useMemo, useRef, useState } from "react";
import {
  EventsDocument,
  type ForecastFragment,
  ForkDocument,
  type ForkInput,
  PreviewForkDocument,
} from "../../generated/graphql";
import { useIsFunction } from "../graph/definition";
import { ActionForm, type ActionFormProps } from "../parts/ActionForm";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { useDraft } from "../parts/drafts";
import { Loaded } from "../parts/Feedback";
import { asObject } from "../parts/json";
import { schemaAt, simplified } from "../parts/schemas";
import { counted, placeOf, sentence, shortened } from "../parts/words";
import { isThread } from "../run/threads";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { cache, queryOf, useRead } from "../server/cache";
import { isScript } from "./Continuation";
import type { EditedWorkflow, Editing } from "./editing";
import { type EditPoint, forkWith, type Place, placeAsText, useEditPoints } from "./edits";
import { Forecast, usePreview } from "./Forecast";
import { Check, useBranchOptions } from "./Options";
import { showBranch } from "./show";
import { isSame, keysOf, settled, valueAt, withValueAt } from "./typed";
import { ValueForm } from "./ValueForm";

interface Props {
  editing: Editing;
  place: Place;
}

/** Changes a value where it came into the run, on a new branch that goes on from there. */
export function EditForm({ children, ...props }: Props & { children: ReactNode }) {
  const { editing, place } = props;
  const query = useEditPoints(editing.branch, place);
  const points = query.data?.branch?.editPoints ?? [];
  if (points[0] && !points[0].obstacle)
    return <Edit {...props} points={points.filter((one) => !one.obstacle)} />;
  return (
    <div className="stack">
      {children}
      <Loaded query={query}>
        {() => (
          <Frame editing={editing} title="This cannot be edited here" copy={null}>
            <p>{points[0]?.obstacle ?? madeByCode(editing)}</p>
          </Frame>
        )}
      </Loaded>
    </div>
  );
}

type FrameProps = Omit<ActionFormProps, "onClose"> & { editing: Editing; title: string };

function Frame({ editing: { opened, close }, title, ...props }: FrameProps) {
  const form = useRef<HTMLFormElement>(null);
  useEffect(() => {
    if (!opened || opened.hasHadFocus) return;
    opened.hasHadFocus = true;
    const field = ".value-form :is(textarea, input, select), footer button";
    form.current?.querySelector<HTMLElement>(field)?.focus({ preventScroll: true });
    // By then a list has made room for it.
    requestAnimationFrame(() => form.current?.scrollIntoView({ block: "nearest" }));
  }, [opened]);
  return (
    <ActionForm
      {...props}
      ref={form}
      className="edit-form"
      aria-label={title}
      heading={<strong>{title}</strong>}
      onClose={close}
      onKeyDown={(event) => {
        // The keys that move the cursor or the list would take the form away.
        event.stopPropagation();
        if (event.key === "Escape") close();
      }}
    />
  );
}

function madeByCode({ workflow, branch }: Editing): string {
  if (isScript(workflow))
    return "Your script made this itself: it is in its code or arguments, or its own tool returned it. Only a model's replies are replayed. Change it in the script, and run that with “branchline record --from”. The calls that it does not affect are not paid for again.";
  if (!branch.definitionId)
    return "Nothing that this run recorded holds it, so your program made it. Change it there, and run the program again.";
  return "It is not in the run's input, nor in any result or answer before it, so your code or your definition wrote it. Change it there and choose Rerun, which pays only for what that affects.";
}

function Edit({ editing, place, points }: Props & { points: EditPoint[] }) {
  const { workflow, branch } = editing;
  const isFunction = useIsFunction(branch) ?? false;
  // Drafts are by the point's number, so that each origin keeps its own.
  const key = `edit ${branch.id} ${placeAsText(place)}`;
  const [chosen, choose] = useDraft(`${key} point`, () => 0);
  const [drafts, setDrafts] = useDraft(key, () => new Map<number, unknown>());
  const [widened, setWidened] = useDraft(`${key} whole`, () => new Set<number>());
  const point = points[chosen] as EditPoint;
  const edit = useEdit(point, drafts.has(chosen) ? drafts.get(chosen) : point.value);
  const keys = widened.has(chosen) ? [] : keysOf(point.pointer);
  const name = nameOf(point, isFunction);
  const { run, rest, fields } = useBranchOptions(
    branch,
    `Edited ${name.replace(/^the (result of )?/, "")}`,
    "CHANGED",
  );

  const target: ForkInput | undefined = edit.problem
    ? undefined
    : { ...forkWith(branch, point, edit.value), ...run };
  const reader = useReader(branch, place);
  const preview = usePreview(
    PreviewForkDocument,
    target,
    branch.definitionId !== null && edit.isChanged,
  );
  const [insists, setInsists] = useState(false);
  const [missed, setMissed] = useState<string>();
  const misses = (forecasts: ForecastFragment[] | undefined) =>
    reader && forecasts?.some((one) => isUntouched(one, reader));
  const isMiss =
    edit.isChanged &&
    (preview.isCurrent ? misses(preview.data?.previewFork) : missed === JSON.stringify(target));

  const takeOver = branch.definitionId !== null || undefined;
  const input =
    target && edit.isChanged ? { ...target, ...rest, makeCurrent: true, takeOver } : undefined;
  const fork = useAction(ForkDocument, (made) => {
    editing.finish();
    showBranch(made.fork.id);
  });
  const [isChecking, setChecking] = useState(false);
  async function submit() {
    if (!input || !target || isChecking || fork.isPending) return;
    if (reader && !insists && !preview.isCurrent) {
      // It was pressed before the preview came. If there can be none, the fork says why, or is made.
      setChecking(true);
      const found = await cache
        .fetchQuery(queryOf(PreviewForkDocument, { input: target }, true))
        .catch(() => undefined);
      setChecking(false);
      if (misses(found?.previewFork)) return setMissed(JSON.stringify(target));
    }
    fork.mutate(input);
  }

  const goesOn = branch.definitionId !== null || isThread(workflow);
  const whole = point.kind === "STATE" ? "value" : point.kind.toLowerCase();

  return (
    <Frame
      editing={editing}
      title={`Edit ${name}`}
      submit={goesOn ? "Run with this edit" : "Branch with this edit"}
      action={{ isPending: fork.isPending || isChecking, error: fork.error }}
      onSubmit={input && (!isMiss || insists) ? submit : undefined}
      copy={<CopyAsGraphQL mutation={ForkDocument} input={input} />}
    >
      {point.quoted && (
        <p className="notice blue">
          Your code built that text, and this seems to have gone into it. To change the rest, edit
          the code.
        </p>
      )}
      {points.length > 1 && (
        <label className="field">
          Where it came from
          <select value={chosen} onChange={(event) => choose(Number(event.target.value))}>
            {[...points.entries()].map(([index, one]) => (
              <option key={index} value={index}>
                {[
                  nameOf(one, isFunction),
                  one.pointer && `at ${shortened(one.pointer, 40)}`,
                  one.event && `(event ${one.event.sequence})`,
                ]
                  .filter(Boolean)
                  .join(" ")}
              </option>
            ))}
          </select>
        </label>
      )}
      <div className="stack">
        <ValueForm
          key={`${chosen} ${keys.length}`}
          label={keys.findLast((one) => !/^\d+$/.test(one)) ?? sentence(whole.toUpperCase())}
          value={valueAt(edit.draft, keys)}
          schema={keys.reduce(schemaAt, simplified(point.schema))}
          onChange={(given) =>
            setDrafts(new Map(drafts).set(chosen, withValueAt(edit.draft, keys, given)))
          }
        />
        {keys.length > 0 && (
          <button
            type="button"
            className="link more"
            onClick={() => setWidened(new Set(widened).add(chosen))}
          >
            Show the whole {whole}
          </button>
        )}
      </div>
      {isMiss && reader && (
        <div className="notice amber stack" role="alert">
          <p>
            This edit would not change what <code>{reader.name}</code> {placeOf(reader, isFunction)}{" "}
            is given, so your code does not take the text from here.{" "}
            {points.length > 1 ? "Choose another place that it came from, or edit" : "Edit"} the
            code and rerun.
          </p>
          <Check label="Make the branch anyway" checked={insists} onChange={setInsists} />
        </div>
      )}
      {!branch.definitionId ? (
        <p className="muted">{whatFollows(workflow, branch, point)}</p>
      ) : edit.isChanged ? (
        <Loaded query={preview}>
          {({ previewFork }) => <Forecast of={previewFork} isFunction={isFunction} />}
        </Loaded>
      ) : (
        <p className="muted">
          Change it to see what will run and be reused. The edit goes on a new branch, and this one
          is kept.
        </p>
      )}
      {workflow.subjectId?.startsWith("wf_") && (
        <p className="muted">
          This run is a child. A parent that has its result does not run again.
        </p>
      )}
      <details>
        <summary className="muted">Options</summary>
        <div className="stack folded">{fields}</div>
      </details>
    </Frame>
  );
}

function useEdit(point: EditPoint, draft: unknown) {
  return useMemo(() => {
    const read = settled(draft);
    return { ...read, draft, isChanged: !read.problem && !isSame(read.value, point.value) };
  }, [point, draft]);
}

interface Reader {
  name: string;
  tokens: unknown;
  rounds: unknown;
}

/** The call whose input is being edited, on a branch that a preview can be had of. */
function useReader(branch: Branch, { sequence, holder }: Place): Reader | undefined {
  const enabled = branch.definitionId !== null && holder === "INPUT" && sequence > 0;
  const found = useRead(
    EventsDocument,
    { branch: branch.id, after: sequence - 1, first: 1 },
    { enabled },
  );
  const event = enabled ? found.data?.branch?.events.nodes[0] : undefined;
  const { tokens = [], rounds = [] } = asObject(event?.hints);
  return event?.moduleName ? { name: event.moduleName, tokens, rounds } : undefined;
}

function isUntouched({ name, tokens, rounds, fate }: ForecastFragment, reader: Reader): boolean {
  return (fate === "REUSED" || fate === "KEPT") && isSame({ name, tokens, rounds }, reader);
}

function nameOf({ kind, event, slot }: EditPoint, isFunction: boolean): string {
  if (kind === "STATE") return `${shortened(keysOf(slot).at(-1) ?? "", 40)} in the state`;
  if (!event || event.moduleName === "__start__") return "the input";
  const place = placeOf(asObject(event.hints), isFunction);
  const call = `${shortened(event.moduleName ?? "a call", 40)}${place && (isFunction ? ` ${place}` : ` (${place})`)}`;
  if (kind === "ANSWER") return `the answer to ${call}`;
  return kind === "MESSAGE" ? `the message ${call}` : `the result of ${call}`;
}

function whatFollows(workflow: EditedWorkflow, branch: Branch, point: EditPoint): string {
  const kept = `A new branch keeps the ${counted(point.atSequence, "event")} before the edit, and this one stays as it is.`;
  if (isThread(workflow)) {
    const left = counted(branch.headSequence - (point.event?.sequence ?? 0), "event");
    return `${kept} The graph goes on from there and runs each node that is due, so the ${left} that followed, with any later turns, are not carried over.`;
  }
  return isScript(workflow)
    ? `${kept} You then get the command that replays your script on it. Only the calls that the edit changes go to the model.`
    : `${kept} Branchline does not run this workflow, so you then get the command that gives your program the branch.`;
}
