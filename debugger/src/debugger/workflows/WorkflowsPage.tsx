import { keepPreviousData, useInfiniteQuery } from "@tanstack/react-query";
import { Play } from "lucide-react";
import { Link, useLocation } from "wouter";
import {
  type Status as RunStatus,
  WorkflowsChangedDocument,
  WorkflowsDocument,
  type WorkflowsQuery,
} from "../../generated/graphql";
import { runAddress, setParameters, useParameters } from "../parts/address";
import { Loaded } from "../parts/Feedback";
import { Status } from "../parts/Status";
import { useSettled } from "../parts/settled";
import { dateAndTime, sentence, shortId } from "../parts/words";
import { LIVE } from "../server/cache";
import { useLive } from "../server/live";
import { request } from "../server/request";
import { Header } from "../shell/Header";
import { FirstSteps } from "./FirstSteps";
import { StartDialog } from "./StartDialog";
import "./workflows.css";

const STATUSES: RunStatus[] = [
  "PROCESSING",
  "AWAITING_INPUT",
  "PAUSED",
  "COMPLETED",
  "ERROR",
  "CANCELLED",
];

export function WorkflowsPage() {
  const [path, navigate] = useLocation();
  const parameters = useParameters();
  const typed = parameters.get("search") ?? "";
  const search = useSettled(typed, 150) || null;
  const status = STATUSES.find((one) => one === parameters.get("status")) ?? null;
  const connected = useLive(WorkflowsChangedDocument);
  const list = useInfiniteQuery({
    queryKey: [LIVE, "workflows", search, status],
    queryFn: ({ pageParam, signal }) =>
      request(WorkflowsDocument, { search, status, after: pageParam }, { signal }),
    initialPageParam: null as string | null,
    getNextPageParam: ({ workflows: { pageInfo } }) =>
      pageInfo.hasNextPage ? pageInfo.endCursor : null,
    placeholderData: keepPreviousData,
  });

  return (
    <>
      <Header title="Workflows" connected={connected} />
      <main className="workflows">
        <div className="row">
          <h1>Workflows</h1>
          <input
            type="search"
            className="push"
            aria-label="Search"
            placeholder="Search by title or id"
            value={typed}
            onChange={(event) => setParameters({ search: event.target.value || null }, true)}
          />
          <select
            aria-label="Status"
            value={status ?? ""}
            onChange={(event) => setParameters({ status: event.target.value || null })}
          >
            <option value="">Any status</option>
            {STATUSES.map((one) => (
              <option key={one} value={one}>
                {sentence(one)}
              </option>
            ))}
          </select>
          <Link href="/start" className="button primary">
            <Play /> Start a workflow
          </Link>
        </div>
        <Loaded query={list}>
          {({ pages }) => {
            const workflows = pages.flatMap((page) => page.workflows.nodes);
            if (workflows.length) return <Table workflows={workflows} />;
            return search || status || list.isPlaceholderData ? (
              <p className="panel note">No workflow matches.</p>
            ) : (
              <FirstSteps />
            );
          }}
        </Loaded>
        {list.hasNextPage && (
          <button type="button" className="more" onClick={() => list.fetchNextPage()}>
            Show more
          </button>
        )}
      </main>
      {path === "/start" && <StartDialog onClose={() => navigate("/")} />}
    </>
  );
}

function Table({ workflows }: { workflows: WorkflowsQuery["workflows"]["nodes"] }) {
  return (
    <div className="panel">
      <table>
        <thead>
          <tr>
            <th>Title</th>
            <th>Status</th>
            <th>Definition</th>
            <th className="count">Branches</th>
            <th className="count">Events</th>
            <th className="count">Updated</th>
          </tr>
        </thead>
        <tbody>
          {workflows.map(({ id, title, status, updatedAt, currentBranch, branches }) => (
            <tr key={id}>
              <td className="clipped">
                <Link href={runAddress(id)}>{title || `Untitled ${shortId(id)}`}</Link>
              </td>
              <td>
                <Status status={status} />
              </td>
              <td className="clipped muted">
                {currentBranch.definition
                  ? `${currentBranch.definition.name} v${currentBranch.definition.version}`
                  : "Recorded"}
              </td>
              <td className="count">{branches.totalCount.toLocaleString()}</td>
              <td className="count">{currentBranch.headSequence.toLocaleString()}</td>
              <td className="count muted">{dateAndTime(updatedAt)}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
