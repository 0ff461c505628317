import { useEffect, useMemo, useState } from "react";
import { Link, Redirect } from "wouter";
import {
  WorkflowChangedDocument,
  WorkflowDocument,
  type WorkflowQuery,
} from "../../generated/graphql";
import { Continuation } from "../actions/Continuation";
import { Controls } from "../actions/Controls";
import { EditingContext, useEditing } from "../actions/editing";
import { ForkDialog } from "../actions/ForkDialog";
import { JumpDialog } from "../actions/JumpDialog";
import { RerunDialog } from "../actions/RerunDialog";
import { RewindDialog } from "../actions/RewindDialog";
import { SendDialog } from "../actions/SendDialog";
import {
  lastEventOf,
  useCallByName,
  useCallPath,
  useChosen,
  useOpeningAtFailure,
} from "../calls/chosen";
import { DeleteRunDialog } from "../deletion/DeleteRunDialog";
import { useIsFunction } from "../graph/definition";
import { BranchName } from "../names/BranchName";
import { WorkflowHeading } from "../names/WorkflowHeading";
import { runAddress, setParameters, sweepAddress, useParameters } from "../parts/address";
import { Loaded, Loading, Problem } from "../parts/Feedback";
import { counted, shortId } from "../parts/words";
import { useRead } from "../server/cache";
import { useLive } from "../server/live";
import { Header } from "../shell/Header";
import { BranchTree } from "./BranchTree";
import { useArrowKeys, useCursor } from "./cursor";
import { TokenSummary, useModelTokens } from "./ModelTokens";
import { RunViews } from "./RunViews";
import { useSnapshot, useWholeSnapshot } from "./snapshot";
import { type Branch, nameOf, useBranches, withoutTrials } from "./tree";
import "./run.css";

type Workflow = NonNullable<WorkflowQuery["workflow"]>;

export function RunPage({ id }: { id: string }) {
  const connected = useLive(WorkflowChangedDocument, id);
  const found = useRead(WorkflowDocument, { id }, { live: true });
  const tree = useBranches(id);
  const wanted = useParameters().get("branch");
  const title = found.data?.workflow?.title || `Untitled ${shortId(id)}`;

  function show(workflow: Workflow) {
    if (workflow.purpose === "SWEEP") return <Redirect to={sweepAddress(id)} replace />;
    // The current branch is shown without waiting for the whole tree.
    if (!wanted || wanted === workflow.currentBranchId) {
      return <Run workflow={workflow} branch={workflow.currentBranch} loaded={tree.data} />;
    }
    const branch = tree.data?.find((one) => one.id === wanted);
    if (branch) return <Run workflow={workflow} branch={branch} loaded={tree.data} />;
    return (
      <Loaded query={tree}>
        {() => (
          <div className="stack">
            <Problem error="This workflow has no such branch. It may have been deleted." />
            <Link href={runAddress(id)}>Show its current branch</Link>
          </div>
        )}
      </Loaded>
    );
  }

  return (
    <>
      <Header title={title} connected={connected}>
        {found.data?.workflow && (
          <WorkflowHeading key={id} workflow={found.data.workflow} shown={title} />
        )}
      </Header>
      <main className="run">
        <Loaded query={found}>
          {({ workflow }) =>
            workflow ? (
              show(workflow)
            ) : (
              <Problem error="There is no such workflow. It was deleted, or it is someone else's." />
            )
          }
        </Loaded>
      </main>
    </>
  );
}

function Run({
  workflow,
  branch,
  loaded,
}: {
  workflow: Workflow;
  branch: Branch;
  loaded?: Branch[];
}) {
  const parameters = useParameters();
  const cursor = useCursor(branch.id, branch.headSequence);
  useArrowKeys(cursor);
  const branches = useMemo(() => {
    const all = loaded ?? [];
    return all.some(({ id }) => id === branch.id)
      ? all.map((one) => (one.id === branch.id ? branch : one))
      : [...all, branch];
  }, [loaded, branch]);
  const usual = useMemo(
    () => withoutTrials(branches, branch.id, workflow.currentBranchId),
    [branches, branch.id, workflow.currentBranchId],
  );
  const [showsTrials, setShowsTrials] = useState(false);
  const listed = showsTrials ? branches : usual;

  const tokens = useModelTokens(workflow, branch);
  const at = cursor.settled;
  const isFunction = useIsFunction(branch);
  useOpeningAtFailure(branch);
  useCallByName(branch, at, isFunction);
  const path = useCallPath();
  const call = useChosen(branch, at, path);
  const row = path.length === 1 && call.data?.branch.id === branch.id ? call.data.row : undefined;
  const point = row ? lastEventOf(row) : at;
  const snapshot = useSnapshot(branch.id, point);
  const event = snapshot.data?.branch?.events?.nodes[0];
  const module = (!path.length && parameters.get("module")) || null;
  const chosen = { name: module, round: Number(parameters.get("round")) || undefined };
  const dialog = parameters.get("do");
  const whole = useWholeSnapshot(branch.id, point, dialog === "fork");
  // A dialog stays on its branch, and on its point if it has one, while the workflow grows.
  useEffect(() => {
    const hasPoint = dialog === "jump" || dialog === "fork";
    if (dialog) setParameters({ branch: branch.id, ...(hasPoint && { at }) }, true);
  }, [dialog, branch.id, at]);
  const close = () => setParameters({ do: null }, true);
  const editing = useEditing(workflow, branch, at);
  const isCallKnown = !path.length || (call.data !== undefined && !call.isPlaceholderData);
  const isSettled =
    snapshot.data && !snapshot.isPlaceholderData && isCallKnown && isFunction !== undefined;

  return (
    <EditingContext value={editing}>
      <section className="panel branches" aria-label="Branches">
        <header>
          <BranchName
            branch={branch}
            ownerId={workflow.ownerId}
            shown={loaded ? nameOf(branch, branches) : "…"}
          />
          <Controls workflow={workflow} branch={branch} branches={listed}>
            {usual.length < branches.length && (
              <button type="button" className="link" onClick={() => setShowsTrials(!showsTrials)}>
                {showsTrials ? "Hide" : "Show"} {counted(branches.length - usual.length, "trial")}
              </button>
            )}
            <TokenSummary tokens={tokens?.get(branch.id)} />
          </Controls>
        </header>
        <BranchTree
          branches={listed}
          shown={branch}
          currentId={workflow.currentBranchId}
          cursor={cursor}
          tokens={tokens}
        />
      </section>
      {isFunction === undefined ? (
        <Loading />
      ) : (
        <RunViews
          notice={<Continuation workflow={workflow} branch={branch} />}
          branch={branch}
          isFunction={isFunction}
          cursor={cursor}
          call={call}
          point={point}
          snapshot={snapshot}
        />
      )}
      {dialog === "jump" && isSettled && !branch.definitionId && event?.moduleName != null && (
        <RewindDialog branch={branch} event={event} onClose={close} />
      )}
      {dialog === "jump" &&
        isSettled &&
        branch.definitionId &&
        (module ?? event?.moduleName) != null && (
          <JumpDialog
            workflow={workflow}
            branch={branch}
            at={at}
            chosen={chosen}
            event={event}
            onClose={close}
          />
        )}
      {dialog === "rerun" && isFunction !== undefined && (
        <RerunDialog
          key={branch.id}
          branch={branch}
          branches={branches}
          isFunction={isFunction}
          onClose={close}
        />
      )}
      {dialog === "delete" && loaded && (
        <DeleteRunDialog
          key={branch.id}
          workflow={workflow}
          branch={branch}
          branches={branches}
          onClose={close}
        />
      )}
      {dialog === "send" && (
        <SendDialog
          branch={branch}
          chosen={row ? { name: row.name, round: row.rounds[0] } : chosen}
          onClose={close}
        />
      )}
      {dialog === "fork" && <Problem error={whole.error} />}
      {dialog === "fork" && isSettled && whole.data && (
        <ForkDialog
          key={`${branch.id} ${point}`}
          branch={branch}
          at={point}
          snapshot={whole.data}
          onClose={close}
        />
      )}
    </EditingContext>
  );
}
