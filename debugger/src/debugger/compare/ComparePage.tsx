import { ArrowLeftRight } from "lucide-react";
import { useEffect } from "react";
import { Link } from "wouter";
import {
  CallsComparedDocument,
  type ChangeFragment,
  CompareDocument,
  type CompareQuery,
  type OutcomeFragment,
  WorkflowChangedDocument,
  WorkflowDocument,
} from "../../generated/graphql";
import { useIsFunction } from "../graph/definition";
import { runAddress, setParameters, useParameters } from "../parts/address";
import { Loaded, Problem } from "../parts/Feedback";
import { useShown } from "../parts/Rest";
import { counted } from "../parts/words";
import { useBranches } from "../run/tree";
import { useRead } from "../server/cache";
import { useLive } from "../server/live";
import { Header } from "../shell/Header";
import { CallPairs } from "./CallPairs";
import type { Compared } from "./compared";
import { Differences, ValueDifferences } from "./Differences";
import { amountOf } from "./figures";
import { Columns, Ending } from "./PairValues";
import { Side, titleOf } from "./Side";
import { Totals } from "./Totals";
import "./compare.css";

export function ComparePage({ id }: { id: string }) {
  const connected = useLive(WorkflowChangedDocument, id);
  const found = useRead(WorkflowDocument, { id }, { live: true });
  const tree = useBranches(id);
  const parameters = useParameters();
  const from = useBranchId(parameters.get("from") ?? tree.data?.[0]?.id);
  const to = useBranchId(parameters.get("to") ?? tree.data?.at(-1)?.id);
  const title = titleOf(id, found.data?.workflow?.title);

  return (
    <>
      <Header title={`Compare · ${title}`} connected={connected}>
        <Link
          href={runAddress(id, { branch: tree.data?.find((one) => one.id === to)?.id })}
          className="clipped"
        >
          {title}
        </Link>
        <h1>Compare</h1>
      </Header>
      <main className="compare">
        <Loaded query={tree}>
          {(branches) =>
            !branches.length || from === null || to === null ? (
              <Problem error="There is no such workflow. It was deleted, or it is someone else's." />
            ) : (
              from && to && <Comparison home={id} from={from} to={to} />
            )
          }
        </Loaded>
      </main>
    </>
  );
}

/** A workflow's id stands for its current branch. Null if there is no such workflow. */
function useBranchId(id = ""): string | null | undefined {
  const enabled = id.startsWith("wf_");
  const { data, error } = useRead(WorkflowDocument, { id }, { live: true, enabled });
  if (!enabled) return id;
  return error || data?.workflow === null ? null : data?.workflow?.currentBranchId;
}

function Comparison({ home, from, to }: { home: string; from: string; to: string }) {
  const found = useShown(CompareDocument, { from, to }, { live: true });
  const common = found.data?.diff.commonSequence;
  const workflows = new Set([found.data?.left?.workflowId, found.data?.right?.workflowId]);
  return (
    <>
      {[...workflows].map((id) => id && id !== home && <Following key={id} id={id} />)}
      <div className="columns sides">
        <div className="stack parting">
          <p className="muted">
            {common !== undefined &&
              (common ? `They share ${counted(common, "event")}` : "They share no events")}
          </p>
          <button type="button" onClick={() => setParameters({ from: to, to: from })}>
            <ArrowLeftRight /> Swap
          </button>
        </div>
        <Side side="from" id={from} home={home} />
        <Side side="to" id={to} home={home} />
      </div>
      <Loaded query={found}>
        {({ left, right, diff }) =>
          left && right && <Both key={`${from} ${to}`} sides={[left, right]} diff={diff} />
        }
      </Loaded>
    </>
  );
}

function Following({ id }: { id: string }) {
  useLive(WorkflowChangedDocument, id);
  return null;
}

function Both({ sides, diff }: { sides: Compared["sides"]; diff: CompareQuery["diff"] }) {
  const [left, right] = sides;
  const isFunction = [useIsFunction(left), useIsFunction(right)];
  const variables = {
    from: left.id,
    to: right.id,
    fromAt: diff.before.sequence,
    toAt: diff.after.sequence,
  };
  const asked = Number(useParameters().get("difference")) | 0;
  const difference = Math.max(asked - 1, 0);
  const calls = useRead(CallsComparedDocument, { ...variables, difference }, { smooth: true });
  const { before, after } = calls.data?.diff ?? {};
  const callsMs = before && after && ([amountOf(before.callsMs), amountOf(after.callsMs)] as const);
  const compared = {
    sides,
    variables,
    isFunction: isFunction.every(Boolean),
    hasTimes: !callsMs?.includes(null),
  };
  const differences = calls.data?.diff.different.totalCount ?? 0;
  const isPastTheEnd = calls.isSuccess && difference > 0 && difference >= differences;
  useEffect(() => {
    if (isPastTheEnd) setParameters({ difference: null }, true);
  }, [isPastTheEnd]);

  return (
    <>
      <Totals sides={sides} callsMs={callsMs} />
      <Loaded query={calls}>
        {({ diff: { all, different } }) => (
          <CallPairs
            compared={compared}
            total={all.totalCount}
            differences={differences}
            difference={difference}
            chosen={different.nodes[0]}
          />
        )}
      </Loaded>
      <Results before={diff.before} after={diff.after} />
      {isFunction.includes(false) && (
        <>
          <ByPath title="State" changes={diff.changes} />
          <ByPath title="Outputs" changes={diff.outputChanges} />
        </>
      )}
    </>
  );
}

function Results({ before, after }: { before: OutcomeFragment; after: OutcomeFragment }) {
  const both = [before, after];
  if (both.every(({ result, error }) => result === null && error === null)) return null;
  const [left, right] = both.map((one) => JSON.stringify([one.status, one.result, one.error]));
  return (
    <section className="panel" aria-label="Results">
      <header>
        <h2>Results</h2>
        <span className="muted">{left === right ? "The same on both" : "They differ"}</span>
      </header>
      <div className="body stack">
        {left !== right && both.every(({ status }) => status === "COMPLETED") ? (
          <ValueDifferences before={before.result} after={after.result} />
        ) : (
          <Columns sides={[<Ending key="left" {...before} />, <Ending key="right" {...after} />]} />
        )}
      </div>
    </section>
  );
}

function ByPath({ title, changes }: { title: string; changes: ChangeFragment[] }) {
  return (
    <section className="panel" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span className="muted">
          {changes.length ? counted(changes.length, "difference") : "The same on both"}
        </span>
      </header>
      {changes.length > 0 && (
        <div className="body stack">
          <Differences changes={changes} />
        </div>
      )}
    </section>
  );
}
