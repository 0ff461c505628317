import type { UseQueryResult } from "@tanstack/react-query";
import { Mail, X } from "lucide-react";
import { Link } from "wouter";
import { CallInputDocument } from "../../generated/graphql";
import { BranchingButtons } from "../actions/BranchingButtons";
import { EditablePart } from "../actions/Editable";
import type { Place } from "../actions/edits";
import { useIsFunction } from "../graph/definition";
import { runAddress, setParameters } from "../parts/address";
import { Changes } from "../parts/Changes";
import { Failure } from "../parts/Failure";
import { Loaded } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { asNumber, asObject } from "../parts/json";
import { FactList, Part } from "../parts/Part";
import { useShown } from "../parts/Rest";
import { Scrolled } from "../parts/Scrolled";
import { Status } from "../parts/Status";
import { counted, dateAndTime, duration, money } from "../parts/words";
import type { Cursor } from "../run/cursor";
import { outputOf } from "../run/output";
import { useSnapshot } from "../run/snapshot";
import type { Branch } from "../run/tree";
import { Attempts } from "./Attempts";
import { Effect, LooksFailed } from "./CallLine";
import { placeOfCall, statusOfCall, timeTaken, useStart, whyOf } from "./calls";
import { type Chosen, chooseCall, lastEventOf, useLastCall } from "./chosen";

/** The chosen call, as of the cursor. */
export function CallDetail(props: { query: UseQueryResult<Chosen | null>; cursor: Cursor }) {
  const chosen = props.query.data;
  return (
    <section className="panel" aria-label="Call">
      <header>
        <h2>Call</h2>
        <span className="push" />
        {chosen?.within.length === 0 && <BranchingButtons canJump={chosen.row.name !== ""} />}
        <button
          type="button"
          className="quiet"
          title="Back to the event"
          onClick={() => chooseCall(null)}
        >
          <X />
        </button>
      </header>
      <Scrolled key={`${chosen?.branch.id} ${chosen?.row.firstSequence}`} className="body stack">
        <Loaded query={props.query}>
          {(found) =>
            found ? (
              <>
                <Standing chosen={found} cursor={props.cursor} />
                <Values chosen={found} />
                <Attempts chosen={found} />
              </>
            ) : (
              <p className="muted">There is no such call at this point.</p>
            )
          }
        </Loaded>
      </Scrolled>
    </section>
  );
}

/** For while no call is chosen. */
export function LastCall({ branch, cursor }: { branch: Branch; cursor: Cursor }) {
  const last = useLastCall(branch, cursor.settled).data;
  return (
    last && (
      <div className="last-call">
        <Part title="Last call">
          <div key={`${last.branch.id} ${last.row.firstSequence}`} className="stack">
            <Standing chosen={last} cursor={cursor} />
            <Values chosen={last} />
          </div>
        </Part>
      </div>
    )
  );
}

function Standing({ chosen, cursor }: { chosen: Chosen; cursor: Cursor }) {
  const { branch, row, hasTimes } = chosen;
  const isOwn = chosen.within.length === 0;
  const place = placeOfCall(row, branch, useIsFunction(branch));
  const { usage, savedMs } = row;
  const durationMs = timeTaken(row, hasTimes);
  const cached = usage?.cachedTokens ? ` (${usage.cachedTokens.toLocaleString()} cached)` : "";
  return (
    <>
      <h3 className="call-name">
        {row.label || "question"} <span className="muted">{place}</span>
      </h3>
      <div className="row wraps">
        <Status status={statusOfCall(row)} />
        {row.looksFailed && <LooksFailed />}
        {row.isEffect && <Effect />}
        {whyOf(row)}
        {row.attempts > 1 && <span className="muted">{counted(row.attempts, "attempt")}</span>}
        {isOwn ? (
          <button type="button" className="link push" onClick={() => cursor.move(lastEventOf(row))}>
            Go to its event
          </button>
        ) : (
          <Link className="push" href={runAddress(chosen.childId ?? "", { call: row.sequence })}>
            Open it in its workflow
          </Link>
        )}
      </div>
      <FactList
        facts={[
          ["Module", row.name !== row.label && row.name],
          ["Started", hasTimes && dateAndTime(row.startedAt)],
          savedMs === null
            ? [
                "Duration",
                durationMs !== null &&
                  `${row.startInferred ? "about " : ""}${duration(durationMs)}`,
              ]
            : ["Time saved", duration(asNumber(savedMs))],
          ["Model", usage?.model],
          [
            "Tokens",
            usage &&
              `${usage.inputTokens.toLocaleString()} in${cached}, ${usage.outputTokens.toLocaleString()} out`,
          ],
          [row.fate === "REUSED" ? "Cost saved" : "Cost", usage && money(usage.cost)],
        ]}
      />
      {row.childWorkflowId && (
        <Link href={runAddress(row.childWorkflowId)}>Open the child workflow</Link>
      )}
      {isOwn && row.kind === "RECEIVE" && row.status === "RUNNING" && (
        <button
          type="button"
          className="more primary"
          onClick={() => setParameters({ do: "send" })}
        >
          <Mail /> Send a message
        </button>
      )}
    </>
  );
}

function Values({ chosen: { branch, row, within } }: { chosen: Chosen }) {
  const snapshot = useSnapshot(branch.id, lastEventOf(row));
  const given = useShown(CallInputDocument, { branch: branch.id, sequence: row.sequence });
  const start = useStart(branch.id, row.sequence);
  const end = row.endSequence ? snapshot.data?.branch?.events?.nodes[0] : undefined;
  const data = asObject(end?.data);
  const output =
    end?.type === "MODULE_COMPLETED"
      ? outputOf(end, branch)
      : end?.type === "INTERACTION_RESPONSE"
        ? data.value
        : undefined;
  const place: Place | null =
    end?.type === "MODULE_COMPLETED" && within.length === 0
      ? { sequence: end.sequence, holder: "OUTPUT" }
      : null;
  const changes = snapshot.data?.diff.changes ?? [];
  return (
    <Loaded query={snapshot}>
      {() => (
        <>
          <Failure
            open
            error={end?.type === "MODULE_ERROR" ? (data.error ?? end.data) : data.error}
          />
          {output !== undefined && (
            <EditablePart title="Output" what="the output" place={place}>
              <JsonView value={output} />
            </EditablePart>
          )}
          <Loaded query={given}>
            {(found) => {
              const input = found.branch?.callInput ?? start?.input;
              return (
                input != null && (
                  <Part title="Input">
                    <JsonView value={input} />
                  </Part>
                )
              );
            }}
          </Loaded>
          {changes.length > 0 && (
            <EditablePart
              title="Changed in the state"
              what="the output"
              place={output === undefined ? place : null}
            >
              <Changes changes={changes} />
            </EditablePart>
          )}
        </>
      )}
    </Loaded>
  );
}
