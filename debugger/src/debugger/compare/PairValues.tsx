import type { ReactNode } from "react";
import { Link } from "wouter";
import {
  CallInputDocument,
  type CallValuesFragment,
  type PairFragment,
  PairValuesDocument,
} from "../../generated/graphql";
import { runAddress } from "../parts/address";
import { Failure } from "../parts/Failure";
import { Loaded, Problem } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { Rest, useShown } from "../parts/Rest";
import type { Compared } from "./compared";
import { ValueDifferences } from "./Differences";

type Call = CallValuesFragment | null;
interface Props {
  compared: Compared;
  pair: PairFragment;
}

/** What a pair's calls were given and gave: only what differs, where they differ. */
export function PairValues({ compared, pair }: Props) {
  const variables = { ...compared.variables, offset: pair.offset };
  return (
    <div className="stack values">
      <Loaded query={useShown(PairValuesDocument, variables, { smooth: true })}>
        {({ diff }) => {
          const { before = null, after = null } = diff.calls.nodes[0] ?? {};
          return (
            <>
              <Inputs compared={compared} pair={pair} calls={[before, after]} />
              <Outputs differ={pair.outputChanged} calls={[before, after]} />
            </>
          );
        }}
      </Loaded>
      <Columns
        sides={[pair.before, pair.after].map((call, at) => {
          const { id, workflowId } = compared.sides[at ? 1 : 0];
          const address = runAddress(workflowId, { branch: id, call: call?.sequence });
          return (
            call && (
              <Link key={address} href={address}>
                Open the {at ? "right" : "left"} call
              </Link>
            )
          );
        })}
      />
    </div>
  );
}

function Inputs({ compared, pair, calls }: Props & { calls: [Call, Call] }) {
  const left = useInput(compared.variables.from, calls[0]);
  const right = useInput(compared.variables.to, calls[1]);
  if (left.error || right.error) return <Problem error={left.error ?? right.error} />;
  if (left.value === undefined || right.value === undefined)
    return <p className="muted loading">Loading the input…</p>;
  if (pair.inputChanged)
    return (
      <>
        <h3>Input</h3>
        <Rest of={[left, right]} />
        <ValueDifferences before={left.value} after={right.value} />
      </>
    );
  if (left.value === null && right.value === null) return null;
  return (
    <>
      <Rest of={[left, right]} />
      <Columns
        title={calls.every(Boolean) ? "The same input" : "Input"}
        sides={[
          left.value !== null && <JsonView key="left" value={left.value} levels={1} />,
          right.value !== null && <JsonView key="right" value={right.value} levels={1} />,
        ]}
      />
    </>
  );
}

/** Undefined while an input that its event does not hold is worked out. */
function useInput(branch: string, call: Call) {
  const enabled = call?.inputOmitted ?? false;
  const read = useShown(CallInputDocument, { branch, sequence: call?.sequence ?? 0 }, { enabled });
  const value = enabled
    ? read.data && (read.data.branch?.callInput ?? null)
    : (call?.input ?? null);
  return { value, error: read.error, loadRest: read.loadRest };
}

function Outputs({ differ, calls }: { differ: boolean; calls: [Call, Call] }) {
  const [before, after] = calls;
  if (differ && before?.status === "COMPLETED" && after?.status === "COMPLETED")
    return (
      <>
        <h3>Result</h3>
        <ValueDifferences before={before.output} after={after.output} />
      </>
    );
  return (
    <Columns
      title={before && after && !differ ? "The same result" : "Result"}
      sides={calls.map(
        (call) => call && <Ending key={call.sequence} {...call} result={call.output} />,
      )}
    />
  );
}

export function Ending(props: { status: string; result: unknown; error: unknown }) {
  const { status, result, error } = props;
  if (status === "COMPLETED") return <JsonView value={result} />;
  return error === null ? <span className="muted">None</span> : <Failure error={error} />;
}

export function Columns({ title, sides }: { title?: string; sides: ReactNode[] }) {
  return (
    <div className="columns">
      {title ? <h3>{title}</h3> : <span />}
      <div className="stack">{sides[0]}</div>
      <div className="stack">{sides[1]}</div>
    </div>
  );
}
