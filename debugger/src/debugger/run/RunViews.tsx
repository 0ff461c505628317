import type { UseQueryResult } from "@tanstack/react-query";
import { type ReactNode, use } from "react";
import type { SnapshotQuery } from "../../generated/graphql";
import { EditingContext } from "../actions/editing";
import { CallDetail } from "../calls/CallDetail";
import { CallList } from "../calls/CallList";
import { type Chosen, useCallPath } from "../calls/chosen";
import { INPUT, InputAndResult } from "../calls/InputAndResult";
import { ModuleDetail } from "../graph/ModuleDetail";
import { ModulesPanel } from "../graph/ModulesPanel";
import { useParameters } from "../parts/address";
import { Loading } from "../parts/Feedback";
import { useHasTranscript } from "../transcript/reading";
import { Transcript } from "../transcript/Transcript";
import { Waterfall } from "../waterfall/Waterfall";
import type { Cursor } from "./cursor";
import { EventDetail } from "./EventDetail";
import { EventList } from "./EventList";
import { NotLoaded } from "./NotLoaded";
import { Outcome } from "./Outcome";
import { Panes } from "./Panes";
import { StatePanel } from "./StatePanel";
import { useHasState } from "./snapshot";
import type { Branch } from "./tree";
import { ViewLinks } from "./ViewLinks";
import { useViews, type View } from "./views";

interface Props {
  /** It goes above the view. */
  notice: ReactNode;
  branch: Branch;
  isFunction: boolean;
  cursor: Cursor;
  call: UseQueryResult<Chosen | null>;
  /** The event that `snapshot` is of: the chosen call's last, or else the cursor's. */
  point: number;
  snapshot: UseQueryResult<SnapshotQuery>;
}

/** The chosen view in the large pane, with a list on its left and the details on its right. */
export function RunViews({ notice, branch, isFunction, cursor, call, point, snapshot }: Props) {
  const parameters = useParameters();
  const path = useCallPath();
  const hasCall = path.length > 0;
  const chosen = (hasCall && call.data) || undefined;
  const module = (!hasCall && !isFunction && parameters.get("module")) || null;
  const at = cursor.settled;
  const hasState = useHasState(branch, snapshot.data);
  const hasTranscript = useHasTranscript(branch.id);
  const views = useViews({
    graph: branch.definitionId !== null && !isFunction,
    transcript: hasTranscript ?? false,
  });
  const { large, list } = views;
  const isWide = large === "graph" && parameters.has("wide");
  const editsInput = use(EditingContext)?.isOpen(INPUT);

  // Which view it opens in depends on this.
  if (hasTranscript === undefined) return <Loading />;

  const rows = { branch, at, chosen: chosen?.root === branch.id ? chosen : undefined };
  const contents: Partial<Record<View, ReactNode>> = {
    transcript: chosen?.within.length ? (
      <Transcript {...chosen} call={chosen.row.sequence} />
    ) : (
      <Transcript branch={branch} at={at} call={path[0] && path[0] <= at ? path[0] : undefined} />
    ),
    calls: <CallList key={branch.id} {...rows} width={large === "calls" ? "wide" : "narrow"} />,
    waterfall: <Waterfall key={branch.id} {...rows} />,
    graph: (
      <ModulesPanel
        branch={branch}
        at={at}
        chosen={module}
        highlighted={snapshot.data?.branch?.events?.nodes[0]?.moduleName ?? null}
      />
    ),
    events: <EventList branch={branch} cursor={cursor} />,
  };
  const view = (
    <>
      <NotLoaded branch={branch} />
      {notice}
      <Outcome branch={branch} isExplained={chosen?.row.status === "FAILED"} />
      {contents[large]}
    </>
  );
  const detail = (
    <div className="detail" aria-busy={snapshot.isFetching || call.isPlaceholderData}>
      {hasCall ? (
        <CallDetail query={call} cursor={cursor} />
      ) : module !== null ? (
        <ModuleDetail branch={branch} name={module} cursor={cursor} />
      ) : (
        <EventDetail
          branch={branch}
          snapshot={snapshot}
          cursor={cursor}
          isListed={views.shown === "events"}
        />
      )}
    </div>
  );
  const values = isFunction ? (
    <InputAndResult branch={branch} />
  ) : (
    hasState && <StatePanel branch={branch} snapshot={snapshot} at={point} cursor={cursor} />
  );
  const details = (
    <Panes
      orientation="vertical"
      panes={[
        { name: "detail", least: 120, content: detail },
        {
          name: isFunction ? "result" : "state",
          share: isFunction ? "32%" : "45%",
          least: editsInput ? 420 : 40,
          content: !isWide && values,
        },
      ]}
    />
  );

  return (
    <>
      <ViewLinks views={views} />
      <Panes
        orientation="horizontal"
        panes={[
          { name: "list", share: "28%", least: 240, content: list && !isWide && contents[list] },
          { name: "view", least: 320, content: view },
          {
            name: "details",
            share: list ? "27%" : "32%",
            least: 300,
            content: (!isWide || module) && details,
          },
        ]}
      />
    </>
  );
}
