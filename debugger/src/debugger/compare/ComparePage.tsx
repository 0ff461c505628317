import { ArrowLeftRight, GitFork } from "lucide-react";
import { Link } from "wouter";
import {
  BranchDocument,
  type ChangeFragment,
  CompareDocument,
  EventsDocument,
  type OutcomeFragment,
  WorkflowChangedDocument,
  WorkflowDocument,
} from "../../generated/graphql";
import { useIsFunction } from "../graph/definition";
import { runAddress, setParameters, useParameters } from "../parts/address";
import { Changes } from "../parts/Changes";
import { Failure } from "../parts/Failure";
import { Loaded, Problem } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { Status } from "../parts/Status";
import { counted, shortId } from "../parts/words";
import { EventLine } from "../run/EventLine";
import { type Branch, nameOf, useBranches } from "../run/tree";
import { useRead } from "../server/cache";
import { useLive } from "../server/live";
import { Header } from "../shell/Header";
import { CallPairs } from "./CallPairs";
import "./compare.css";

const EVENTS_SHOWN = 5;

export function ComparePage({ id }: { id: string }) {
  const connected = useLive(WorkflowChangedDocument, id);
  const found = useRead(WorkflowDocument, { id }, { live: true });
  const tree = useBranches(id);
  const parameters = useParameters();
  const title = found.data?.workflow?.title || `Untitled ${shortId(id)}`;

  return (
    <>
      <Header title={`Compare · ${title}`} connected={connected}>
        <Link
          href={runAddress(id, {
            branch: tree.data?.find((one) => one.id === parameters.get("to"))?.id,
          })}
          className="clipped"
        >
          {title}
        </Link>
        <h1>Compare</h1>
      </Header>
      <main className="compare">
        <Loaded query={tree}>
          {(branches) => {
            const [from, to] = [
              parameters.get("from") ?? branches[0]?.id,
              parameters.get("to") ?? branches.at(-1)?.id,
            ];
            if (!from || !to)
              return (
                <Problem error="There is no such workflow. It was deleted, or it is someone else's." />
              );
            return <Comparison from={from} to={to} branches={branches} />;
          }}
        </Loaded>
      </main>
    </>
  );
}

function Comparison({ from, to, branches }: { from: string; to: string; branches: Branch[] }) {
  const compared = useRead(CompareDocument, { from, to }, { live: true });
  const names = [from, to].map((id) => {
    const branch = branches.find((one) => one.id === id);
    return branch ? nameOf(branch, branches) : "A branch of another workflow";
  });
  const isFunction = useIsFunction(
    branches.find(({ id }) => id === to) ?? { id: to, definitionId: null },
  );
  const common = compared.data?.diff.commonSequence;
  return (
    <>
      <div className="row parting">
        <GitFork />
        <h2>
          {common === undefined
            ? "…"
            : common
              ? `They share ${counted(common, "event")}, and part after that`
              : "They share no events"}
        </h2>
        <button
          type="button"
          className="push"
          onClick={() => setParameters({ from: to, to: from })}
        >
          <ArrowLeftRight /> Swap
        </button>
      </div>
      <div className="sides">
        <Side side="from" id={from} common={common} branches={branches} isFunction={isFunction} />
        <Side side="to" id={to} common={common} branches={branches} isFunction={isFunction} />
      </div>
      <Loaded query={compared}>
        {({ diff }) => (
          <>
            <Results before={diff.before} after={diff.after} />
            {isFunction === false && (
              <>
                <Differences title="State" changes={diff.changes} names={names} />
                <Differences title="Outputs" changes={diff.outputChanges} names={names} />
              </>
            )}
            <CallPairs from={from} to={to} isFunction={isFunction ?? false} />
          </>
        )}
      </Loaded>
    </>
  );
}

function Side({
  side,
  id,
  common,
  branches,
  isFunction,
}: {
  side: "from" | "to";
  id: string;
  common?: number;
  branches: Branch[];
  isFunction?: boolean;
}) {
  const branch = useRead(BranchDocument, { id }, { live: true }).data?.branch;
  const page = { branch: id, after: common ?? 0, first: EVENTS_SHOWN };
  const events = useRead(EventsDocument, page, { live: true, enabled: common !== undefined });
  const own = (branch?.headSequence ?? 0) - (common ?? 0);
  const label = side === "from" ? "Left branch" : "Right branch";

  return (
    <section className="panel" aria-label={label}>
      <header>
        <strong className={side === "from" ? "red toned" : "green toned"}>
          {side === "from" ? "−" : "+"}
        </strong>
        <select
          aria-label={label}
          value={id}
          onChange={(event) => setParameters({ [side]: event.target.value })}
        >
          {!branches.some((one) => one.id === id) && (
            <option value={id}>A branch of another workflow</option>
          )}
          {branches.map((one) => (
            <option key={one.id} value={one.id}>
              {nameOf(one, branches).slice(0, 120)}
            </option>
          ))}
        </select>
        {branch && <Status status={branch.status} />}
      </header>
      {branch && common !== undefined && (
        <div className="body">
          <Loaded query={events}>
            {(found) =>
              found.branch?.events.nodes.map((event) => (
                <Link
                  key={event.id}
                  className="event"
                  href={runAddress(branch.workflowId, { branch: id, at: event.sequence })}
                >
                  <span className="sequence muted">{event.sequence}</span>
                  <EventLine event={event} isFunction={isFunction} />
                </Link>
              ))
            }
          </Loaded>
          <Link href={runAddress(branch.workflowId, { branch: id })} className="rest">
            {own > EVENTS_SHOWN
              ? `Open it, with ${counted(own - EVENTS_SHOWN, "more event")}`
              : own
                ? "Open it"
                : "It has no further events. Open it"}
          </Link>
        </div>
      )}
    </section>
  );
}

function Results({ before, after }: { before: OutcomeFragment; after: OutcomeFragment }) {
  if ([before, after].every(({ result, error }) => result === null && error === null)) return null;
  const side = ({ status, result, error }: OutcomeFragment) => (
    <div className="stack">
      <Failure error={error} />
      {status === "COMPLETED" ? (
        <JsonView value={result} />
      ) : (
        error === null && <span className="muted">None yet</span>
      )}
    </div>
  );
  return (
    <section className="panel" aria-label="Results">
      <header>
        <h2>Results</h2>
        <span className="muted">
          {JSON.stringify(before) === JSON.stringify(after) ? "The same on both" : "They differ"}
        </span>
      </header>
      <div className="body sides">
        {side(before)}
        {side(after)}
      </div>
    </section>
  );
}

function Differences({
  title,
  changes,
  names,
}: {
  title: string;
  changes: ChangeFragment[];
  names: string[];
}) {
  return (
    <section className="panel" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span className="muted">
          {changes.length ? counted(changes.length, "difference") : "The same on both"}
        </span>
      </header>
      {changes.length > 0 && (
        <div className="body">
          <div className="change-heads muted">
            <span>Path</span>
            <span className="clipped">− {names[0]}</span>
            <span className="clipped">+ {names[1]}</span>
          </div>
          <Changes changes={changes.toSorted((a, b) => depth(a) - depth(b))} sideBySide />
        </div>
      )}
    </section>
  );
}

/** A change near the top of a value tends to be the cause of the deeper ones, so it goes first. */
function depth({ path }: ChangeFragment): number {
  return path.split("/").length;
}
