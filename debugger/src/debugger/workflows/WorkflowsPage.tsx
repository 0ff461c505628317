import { Play } from "lucide-react";
import { Fragment } from "react";
import { Link, useLocation } from "wouter";
import {
  type Purpose,
  type Status as RunStatus,
  WorkflowsChangedDocument,
  WorkflowsDocument,
  type WorkflowsQuery,
} from "../../generated/graphql";
import { LabelFilter, Labels } from "../names/Labels";
import { runAddress, setParameters, useParameters } from "../parts/address";
import { asNumber } from "../parts/json";
import { Listing, Nothing } from "../parts/Listing";
import { Status } from "../parts/Status";
import { useSettled } from "../parts/settled";
import { dateAndTime, duration, money, sentence, shortId } from "../parts/words";
import { Matches } from "../search/Matches";
import { TextFilter, useText } from "../search/TextFilter";
import { useLive } from "../server/live";
import { request } from "../server/request";
import { Header } from "../shell/Header";
import { Filters, metadataIn, periodIn, timesOf } from "./Filters";
import { FirstSteps } from "./FirstSteps";
import { SortedBy, sortingIn } from "./Sorting";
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

const PURPOSES: Purpose[] = ["JOB", "GENERATION", "WEBHOOK", "MEMORY", "CONTINUATION"];

export function WorkflowsPage() {
  const [path, navigate] = useLocation();
  const parameters = useParameters();
  const typed = parameters.get("search") ?? "";
  const search = useSettled(typed, 150) || null;
  const label = useSettled(parameters.get("label")?.trim() ?? "", 150) || null;
  const status = STATUSES.find((one) => one === parameters.get("status")) ?? null;
  const connected = useLive(WorkflowsChangedDocument);
  const purpose = PURPOSES.find((one) => one === parameters.get("of")) ?? null;
  const shared = parameters.get("of") === "shared" || null;
  const text = useText();
  const definition = parameters.get("definition") || null;
  const metadata = metadataIn(useSettled(parameters.get("metadata") ?? "", 150));
  const period = periodIn(parameters);
  const sorting = sortingIn(parameters);
  const filters = { definition, metadata, search, text, label, status, purpose, shared };
  const columns = [
    <SortedBy key="title" sort="title" name="Title" now={sorting} />,
    "Status",
    "Definition",
    "Branches",
    "Events",
    <SortedBy key="duration" sort="duration" name="Duration" now={sorting} />,
    <SortedBy key="cost" sort="cost" name="Spent" now={sorting} />,
    <SortedBy key="updated" sort="updated" name="Updated" now={sorting} />,
  ];

  return (
    <>
      <Header title="Workflows" connected={connected} />
      <main className="listing workflows">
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
          <LabelFilter />
          <Link href="/start" className="button primary">
            <Play /> Start a workflow
          </Link>
        </div>
        <div className="row filters">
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
          <select
            aria-label="Whose"
            value={parameters.get("of") ?? ""}
            onChange={(event) => setParameters({ of: event.target.value || null })}
          >
            <option value="">Yours</option>
            <option value="shared">Shared</option>
            {PURPOSES.map((one) => (
              <option key={one} value={one}>
                Background: {one.toLowerCase()}
              </option>
            ))}
          </select>
          <Filters parameters={parameters} />
        </div>
        <TextFilter />
        <Listing
          name={["workflows", filters, period, sorting]}
          page={async (after, options) =>
            (
              await request(
                WorkflowsDocument,
                { ...filters, ...timesOf(period), ...sorting, after },
                options,
              )
            ).workflows
          }
          columns={columns}
          row={(workflow) => (
            <Fragment key={workflow.id}>
              <Row {...workflow} />
              <Matches workflow={workflow} columns={columns.length} />
            </Fragment>
          )}
          empty={
            Object.values({ ...filters, ...period }).some(Boolean) ? (
              <Nothing>No workflow matches.</Nothing>
            ) : (
              <FirstSteps />
            )
          }
        />
      </main>
      {path === "/start" && <StartDialog onClose={() => navigate("/")} />}
    </>
  );
}

function Row({
  id,
  title,
  labels,
  kept,
  status,
  updatedAt,
  durationMs,
  cost,
  currentBranch,
  branches,
}: WorkflowsQuery["workflows"]["nodes"][number]) {
  return (
    <tr className="link">
      <td className="clipped">
        <Link href={runAddress(id)}>{title || `Untitled ${shortId(id)}`}</Link>
        <Labels labels={labels} />
      </td>
      <td>
        <Status status={status} /> {kept && <span className="tag">Kept</span>}
      </td>
      <td className="clipped muted">
        {currentBranch.definition
          ? `${currentBranch.definition.name} v${currentBranch.definition.version}`
          : "Recorded"}
      </td>
      <td>{branches.totalCount.toLocaleString()}</td>
      <td>{currentBranch.headSequence.toLocaleString()}</td>
      <td>{duration(asNumber(durationMs))}</td>
      <td className={cost.modelCalls && asNumber(cost.spentAtLeast) ? undefined : "muted"}>
        {cost.modelCalls ? (
          money(cost.spent, cost.spentAtLeast)
        ) : (
          <span role="img" aria-label="No model calls">
            –
          </span>
        )}
      </td>
      <td className="muted">{dateAndTime(updatedAt)}</td>
    </tr>
  );
}
