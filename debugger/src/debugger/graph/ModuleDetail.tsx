import { Mail, Undo2, X } from "lucide-react";
import { Link } from "wouter";
import { ModuleDocument } from "../../generated/graphql";
import { whyOf } from "../calls/calls";
import { runAddress, setParameters } from "../parts/address";
import { Capped } from "../parts/Capped";
import { Failure } from "../parts/Failure";
import { Loaded } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { Name } from "../parts/Name";
import { useShown } from "../parts/Rest";
import { Scrolled } from "../parts/Scrolled";
import { Status, statusOf } from "../parts/Status";
import { counted, placeOf } from "../parts/words";
import type { Cursor } from "../run/cursor";
import { Retry } from "../run/Outcome";
import type { Branch } from "../run/tree";
import { useDefinition } from "./definition";
import { Neighbours } from "./Neighbours";

/** A module as of the cursor, with each of its arms and rounds. */
export function ModuleDetail({
  branch,
  name,
  cursor,
}: {
  branch: Branch;
  name: string;
  cursor: Cursor;
}) {
  const found = useShown(
    ModuleDocument,
    { branch: branch.id, at: cursor.settled, name },
    { smooth: true },
  );
  const latest = found.data?.branch?.events.nodes[0];
  const kind = useDefinition(branch).data?.definition?.modules.find(
    (one) => one.name === name,
  )?.kind;
  const canRetry =
    branch.definitionId && cursor.settled === branch.headSequence && branch.status !== "CANCELLED";

  return (
    <section className="panel" aria-label="Module">
      <header>
        <h2 className="clipped">
          <Name name={name} />
        </h2>
        <span className="push" />
        {branch.definitionId && (
          <button
            type="button"
            disabled={!latest}
            onClick={() => setParameters({ branch: branch.id, at: cursor.at, do: "jump" })}
          >
            <Undo2 /> Jump here
          </button>
        )}
        <button
          type="button"
          className="quiet"
          title="Back to the event"
          onClick={() => setParameters({ module: null })}
        >
          <X />
        </button>
      </header>
      <Scrolled className="body stack">
        {name.length > 22 && <code className="muted full-name">{name}</code>}
        <Loaded query={found}>
          {({ branch: of }) => {
            const [module] = of?.modules ?? [];
            return (
              <>
                {canRetry && module?.status === "FAILED" && (
                  <Retry branchId={branch.id} moduleName={name} />
                )}
                {kind === "RECEIVE" && module?.status === "RUNNING" && (
                  <button
                    type="button"
                    className="more primary"
                    onClick={() => setParameters({ round: null, do: "send" })}
                  >
                    <Mail /> Send a message
                  </button>
                )}
                {!module?.instances.length && <p className="muted">It has no run at this point.</p>}
                <Capped items={module?.instances ?? []} most={20}>
                  {(run) => (
                    <div key={placeOf(run)} className="instance">
                      <div className="row">
                        <Status status={statusOf(run)} />
                        <strong>{placeOf(run)}</strong>
                        {whyOf(run)}
                        <span className="muted push">
                          {run.status === "RUNNING" && run.progress > 0 && `${run.progress}% · `}
                          {counted(run.attempts, "attempt")}
                        </span>
                      </div>
                      {run.childWorkflowId && (
                        <Link href={runAddress(run.childWorkflowId)}>Open the child workflow</Link>
                      )}
                      <Failure error={run.error} />
                      {run.status === "COMPLETED" && <JsonView value={run.output} levels={1} />}
                    </div>
                  )}
                </Capped>
                {latest && (
                  <button
                    type="button"
                    className="link more"
                    onClick={() => cursor.move(latest.sequence)}
                  >
                    Go to its last event
                  </button>
                )}
              </>
            );
          }}
        </Loaded>
        {branch.definitionId && <Neighbours key={name} branch={branch} name={name} />}
      </Scrolled>
    </section>
  );
}
