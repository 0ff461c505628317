import type { UseQueryResult } from "@tanstack/react-query";
import { type ReactNode, useEffect } from "react";
import {
  CallAtDocument,
  type CallAtQuery,
  CallInputDocument,
  type SnapshotQuery,
} from "../../generated/graphql";
import { BranchingButtons } from "../actions/BranchingButtons";
import { EditablePart } from "../actions/Editable";
import { LastCall } from "../calls/CallDetail";
import { useIsFunction } from "../graph/definition";
import { Changes } from "../parts/Changes";
import { Failure } from "../parts/Failure";
import { Loaded, Problem } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { asNumber, asObject, asText } from "../parts/json";
import { FactList, Part } from "../parts/Part";
import { Rest, useShown } from "../parts/Rest";
import { Scrolled } from "../parts/Scrolled";
import { dateAndTime, duration, placeOf, sentence } from "../parts/words";
import type { Cursor } from "./cursor";
import { outputOf } from "./output";
import type { Branch } from "./tree";

type Snapshot = NonNullable<SnapshotQuery["branch"]>;
export type Event = NonNullable<Snapshot["events"]>["nodes"][number];

interface Props {
  branch: Branch;
  snapshot: UseQueryResult<SnapshotQuery>;
  cursor: Cursor;
  /** Whether the events are listed. If not, one that is no call's makes room for the last call. */
  isListed: boolean;
}

export function EventDetail({ branch, snapshot, cursor, isListed }: Props) {
  const event = snapshot.data?.branch?.events?.nodes[0];
  const { call, error, loadRest } = useCall(branch, event);
  const isBetweenCalls = !isListed && event?.moduleName === null;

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
                <Rest of={[{ loadRest }]} />
                {isBetweenCalls ? (
                  <Result event={event} branch={branch} />
                ) : (
                  <Values event={event} call={call} branch={branch} />
                )}
              </div>
            )
          }
        </Loaded>
        {isBetweenCalls && <LastCall branch={branch} cursor={cursor} />}
      </Scrolled>
    </section>
  );
}

function useCall(branch: Branch, event: Event | undefined) {
  const { data, error, refetch, loadRest } = useShown(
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
  return { call, error, loadRest };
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
        `${duration(asNumber(call.durationMs))}${(call.attempt ?? 1) > 1 ? `, attempt ${call.attempt}` : ""}`,
    ],
    ["Result", Boolean(hints.reusedFrom) && "Reused from the source branch, with no call"],
  ];
  return <FactList facts={facts} />;
}

/** A function's has a panel of its own. */
function Result({ event, branch }: Omit<About, "call">) {
  const isOwn = useIsFunction(branch) === false && event.type === "WORKFLOW_COMPLETED";
  const result = isOwn ? outputOf(event, branch) : null;
  return (
    result != null && (
      <Part title="Result of the run">
        <JsonView value={result} />
      </Part>
    )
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
  const isBookkeeping = event.type === "MODULE_COMPLETED" || "_langgraph" in asObject(event.data);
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
        <EditablePart
          title="Output"
          what="the output"
          place={
            event.type === "WORKFLOW_COMPLETED"
              ? null
              : { sequence: event.sequence, holder: "OUTPUT" }
          }
        >
          <JsonView value={output} />
        </EditablePart>
      )}
      {asText(event.data) !== "{}" && (
        <details open={!hasInput && output === undefined && !isBookkeeping}>
          <summary className="muted">Event data</summary>
          <JsonView value={event.data} />
        </details>
      )}
    </>
  );
}

function LargeInput(variables: { branch: string; sequence: number }) {
  return (
    <Loaded query={useShown(CallInputDocument, variables)}>
      {({ branch }) => <JsonView value={branch?.callInput} />}
    </Loaded>
  );
}
