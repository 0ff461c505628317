import { type ReactNode, useEffect, useMemo } from "react";
import { Link } from "wouter";
import {
  ModulesDocument,
  SnapshotDocument,
  WorkflowChangedDocument,
  WorkflowDocument,
  type WorkflowQuery,
} from "../../generated/graphql";
import { Controls } from "../actions/Controls";
import { ForkDialog } from "../actions/ForkDialog";
import { JumpDialog } from "../actions/JumpDialog";
import { RerunDialog } from "../actions/RerunDialog";
import { RewindDialog } from "../actions/RewindDialog";
import { SendDialog } from "../actions/SendDialog";
import { CallDetail } from "../calls/CallDetail";
import { CallsPanel } from "../calls/CallsPanel";
import { InputAndResult } from "../calls/InputAndResult";
import { DeleteRunDialog } from "../deletion/DeleteRunDialog";
import { useIsFunction } from "../graph/definition";
import { ModuleDetail } from "../graph/ModuleDetail";
import { ModulesPanel } from "../graph/ModulesPanel";
import { useAtCursor } from "../graph/modules";
import { BranchName } from "../names/BranchName";
import { WorkflowHeading } from "../names/WorkflowHeading";
import { runAddress, setParameters, useParameters } from "../parts/address";
import { Loaded, Problem } from "../parts/Feedback";
import { shortId } from "../parts/words";
import { useRead } from "../server/cache";
import { useLive } from "../server/live";
import { Header } from "../shell/Header";
import { BranchTree } from "./BranchTree";
import { useArrowKeys, useCursor } from "./cursor";
import { EventDetail } from "./EventDetail";
import { EventList } from "./EventList";
import { TokenSummary, useModelTokens } from "./ModelTokens";
import { NotLoaded } from "./NotLoaded";
import { Outcome } from "./Outcome";
import { Panes } from "./Panes";
import { StatePanel } from "./StatePanel";
import { type Branch, nameOf, useBranches } from "./tree";
import { ViewLinks } from "./ViewLinks";
import { useViews, type View } from "./views";
import "./run.css";

type Workflow = NonNullable<WorkflowQuery["workflow"]>;

export function RunPage({ id }: { id: string }) {
  const connected = useLive(WorkflowChangedDocument, id);
  const found = useRead(WorkflowDocument, { id }, { live: true });
  const tree = useBranches(id);
  const wanted = useParameters().get("branch");
  const title = found.data?.workflow?.title || `Untitled ${shortId(id)}`;

  function show(workflow: Workflow) {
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

  const tokens = useModelTokens(workflow, branch);
  const at = cursor.settled;
  const snapshot = useRead(
    SnapshotDocument,
    { branch: branch.id, at, before: Math.max(at - 1, 0), begun: at > 0 },
    { smooth: true },
  );
  const isFunction = useIsFunction(branch);
  const views = useViews({
    graph: branch.definitionId !== null && isFunction === false,
    transcript: false,
  });
  const large = views.shown === "events" ? (views.picture ?? "events") : views.shown;
  const isWide = large === "graph" && parameters.has("wide");
  const modules = useAtCursor(ModulesDocument, branch.id, at, large === "graph");
  const event = snapshot.data?.branch?.events?.nodes[0];
  const module = parameters.get("module") || null;
  const chosen = { name: module, round: Number(parameters.get("round")) || undefined };
  const dialog = parameters.get("do");
  // A dialog stays on its branch, and on its point if it has one, while the workflow grows.
  useEffect(() => {
    const hasPoint = dialog === "jump" || dialog === "fork";
    if (dialog) setParameters({ branch: branch.id, ...(hasPoint && { at }) }, true);
  }, [dialog, branch.id, at]);
  const close = () => setParameters({ do: null }, true);
  const isSettled = snapshot.data && !snapshot.isPlaceholderData && isFunction !== undefined;

  const contents: Partial<Record<View, ReactNode>> = {
    calls: (
      <CallsPanel
        key={branch.id}
        branch={branch}
        at={at}
        isFunction={isFunction ?? false}
        chosen={chosen}
      />
    ),
    graph: (
      <ModulesPanel
        branch={branch}
        modules={modules}
        chosen={module}
        highlighted={event?.moduleName ?? null}
      />
    ),
    events: <EventList branch={branch} cursor={cursor} />,
  };
  const beside =
    large === views.picture || large === "transcript"
      ? contents[views.shown === "events" ? "events" : "calls"]
      : null;
  const detail = (
    <div className="detail" aria-busy={!isSettled}>
      {module === null ? (
        <EventDetail branch={branch} snapshot={snapshot} cursor={cursor} />
      ) : isFunction ? (
        <CallDetail
          key={`${branch.id} ${module}`}
          branch={branch}
          name={module}
          round={chosen.round}
          cursor={cursor}
        />
      ) : (
        <ModuleDetail branch={branch} name={module} cursor={cursor} />
      )}
    </div>
  );
  const values = isFunction ? (
    <InputAndResult branch={branch} />
  ) : (
    <StatePanel branch={branch} snapshot={snapshot} cursor={cursor} />
  );
  const details = (
    <Panes
      orientation="vertical"
      panes={[
        { name: "detail", least: 120, content: detail },
        { name: "values", share: "40%", least: 40, content: !isWide && values },
      ]}
    />
  );

  return (
    <>
      <section className="panel branches" aria-label="Branches">
        <header>
          <BranchName
            branch={branch}
            ownerId={workflow.ownerId}
            shown={loaded ? nameOf(branch, branches) : "…"}
          />
          <Controls workflow={workflow} branch={branch} branches={branches}>
            <TokenSummary tokens={tokens?.get(branch.id)} />
          </Controls>
        </header>
        <BranchTree
          branches={branches}
          shown={branch}
          currentId={workflow.currentBranchId}
          cursor={cursor}
          tokens={tokens}
        />
      </section>
      <ViewLinks views={views} />
      {isFunction !== undefined && (
        <Panes
          orientation="horizontal"
          panes={[
            { name: "list", share: "27%", least: 240, content: !isWide && beside },
            {
              name: "view",
              least: 320,
              content: (
                <>
                  <NotLoaded branch={branch} />
                  <Outcome branch={branch} />
                  {contents[large]}
                </>
              ),
            },
            { name: "details", share: "28%", least: 300, content: (!isWide || module) && details },
          ]}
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
      {dialog === "send" && <SendDialog branch={branch} chosen={chosen} onClose={close} />}
      {dialog === "fork" && isSettled && snapshot.data && (
        <ForkDialog
          key={`${branch.id} ${at}`}
          branch={branch}
          at={at}
          snapshot={snapshot.data}
          onClose={close}
        />
      )}
    </>
  );
}
