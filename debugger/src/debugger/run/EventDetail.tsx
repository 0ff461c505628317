import type { UseQueryResult } from "@tanstack/react-query";
import { GitFork, Undo2 } from "lucide-react";
import { type ReactNode, useEffect } from "react";
import {
  CallAtDocument,
  type CallAtQuery,
  CallInputDocument,
  type SnapshotQuery,
} from "../../generated/graphql";
import { EditButton } from "../actions/EditButton";
import { useIsFunction } from "../graph/definition";
import { setParameters } from "../parts/address";
import { Changes } from "../parts/Changes";
import { Failure } from "../parts/Failure";
import { Loaded, Problem } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { asObject, asText } from "../parts/json";
import { Scrolled } from "../parts/Scrolled";
import { dateAndTime, duration, placeOf, sentence } from "../parts/words";
import { useRead } from "../server/cache";
import type { Cursor } from "./cursor";
import { outputOf } from "./output";
import type { Branch } from "./tree";

type Snapshot = NonNullable<SnapshotQuery["branch"]>;
export type Event = NonNullable<Snapshot["events"]>["nodes"][number];

interface Props {
  branch: Branch;
  snapshot: UseQueryResult<SnapshotQuery>;
  cursor: Cursor;
}

export function EventDetail({ branch, snapshot, cursor }: Props) {
  const event = snapshot.data?.branch?.events?.nodes[0];
  const { call, error } = useCall(branch, event);

  return (
    <section className="panel" aria-label="Event">
      <header>
        <h2 className="clipped">
          {event ? sentence(event.type) : snapshot.data && "Before the first event"}
        </h2>
        <span className="push" />
        <BranchingButtons canJump={event?.moduleName != null} at={cursor.at} />
      </header>
      <Scrolled className="body stack">
        <Loaded query={snapshot}>
          {({ diff }) =>
            event && (
              <div key={event.id} className="stack">
                <Facts event={event} call={call} branch={branch} />
                <Failure
                  open
                  error={
                    asObject(event.data).error ??
                    (event.type === "MODULE_ERROR" ? event.data : call?.error)
                  }
                />
                {diff.changes.length > 0 && (
                  <Part title="Changed in the state">
                    <Changes changes={diff.changes} />
                  </Part>
                )}
                <Problem error={error} />
                <Values event={event} call={call} branch={branch} />
              </div>
            )
          }
        </Loaded>
      </Scrolled>
    </section>
  );
}

/** `at` is where the cursor has got to, which the address may not say yet. */
export function BranchingButtons({ canJump, at }: { canJump: boolean; at?: number }) {
  const open = (dialog: string) => setParameters({ ...(at !== undefined && { at }), do: dialog });
  return (
    <>
      <button
        type="button"
        disabled={!canJump}
        title="Go back to just before this call, on a new branch"
        onClick={() => open("jump")}
      >
        <Undo2 /> Jump here
      </button>
      <button
        type="button"
        title="Branch off after this, with an edit"
        onClick={() => open("fork")}
      >
        <GitFork /> Fork here
      </button>
    </>
  );
}

function useCall(branch: Branch, event: Event | undefined) {
  const { data, error, refetch } = useRead(
    CallAtDocument,
    { branch: branch.id, at: event?.sequence ?? 0 },
    { enabled: event?.moduleName != null && event.sequence <= branch.headSequence },
  );
  const call = data?.branch?.callAt;
  // Everything else about an event is fixed, but the call that it started can still end.
  const awaitsEnd = call?.endSequence === null ? branch.headSequence : 0;
  useEffect(() => {
    if (awaitsEnd) void refetch({ cancelRefetch: false });
  }, [awaitsEnd, refetch]);
  return { call, error };
}

interface About {
  event: Event;
  call: NonNullable<CallAtQuery["branch"]>["callAt"] | undefined;
  branch: Branch;
}

function Facts({ event, call, branch }: About) {
  const hints = asObject(event.hints);
  const place = placeOf(hints, useIsFunction(branch));
  const facts: [string, ReactNode][] = [
    ["Module", event.moduleName !== null && `${event.moduleName}${place && ` (${place})`}`],
    ["Step", event.stepId],
    ["Event", event.sequence.toLocaleString()],
    ["Time", `${dateAndTime(event.timestamp)}${event.branchId === branch.id ? "" : ", inherited"}`],
    [
      "Duration",
      call?.durationMs != null &&
        `${duration(Number(asText(call.durationMs)))}${(call.attempt ?? 1) > 1 ? `, attempt ${call.attempt}` : ""}`,
    ],
    ["Result", Boolean(hints.reusedFrom) && "Reused from the source branch, with no call"],
  ];
  return <FactList facts={facts} />;
}

/** A fact with no value is left out. */
export function FactList({ facts }: { facts: [string, ReactNode][] }) {
  return (
    <dl className="facts">
      {facts.map(
        ([name, value]) =>
          value && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

function Values({ event, call, branch }: About) {
  const isResult = event.type === "MODULE_COMPLETED" || event.type === "WORKFLOW_COMPLETED";
  const output = isResult
    ? outputOf(event, branch)
    : call?.status === "COMPLETED"
      ? call.output
      : undefined;
  const hasInput = call && (call.inputOmitted || call.input !== null);
  return (
    <>
      {hasInput && (
        <Part title="Input">
          {call.inputOmitted ? (
            <LargeInput branch={branch.id} sequence={call.startSequence} />
          ) : (
            <JsonView value={call.input} />
          )}
        </Part>
      )}
      {output !== undefined && (
        <Part
          title="Output"
          action={
            event.type !== "WORKFLOW_COMPLETED" && (
              <EditButton what="the output" sequence={event.sequence} holder="OUTPUT" />
            )
          }
        >
          <JsonView value={output} />
        </Part>
      )}
      {asText(event.data) !== "{}" && (
        <details open={!hasInput && output === undefined && event.type !== "MODULE_COMPLETED"}>
          <summary className="muted">Event data</summary>
          <JsonView value={event.data} />
        </details>
      )}
    </>
  );
}

export function LargeInput(variables: { branch: string; sequence: number }) {
  return (
    <Loaded query={useRead(CallInputDocument, variables)}>
      {({ branch }) => <JsonView value={branch?.callInput} />}
    </Loaded>
  );
}

export function Part({
  title,
  action,
  children,
}: {
  title: string;
  action?: ReactNode;
  children: ReactNode;
}) {
  return (
    // biome-ignore lint/a11y/useSemanticElements: it is no form, and too often repeated for a landmark
    <div className="part" role="group" aria-label={title}>
      <div className="row">
        <h3>{title}</h3>
        {action}
      </div>
      {children}
    </div>
  );
}
