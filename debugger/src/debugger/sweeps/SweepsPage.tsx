import { Link } from "wouter";
import {
  SweepDocument,
  SweepsDocument,
  type SweepsQuery,
  WorkflowsChangedDocument,
} from "../../generated/graphql";
import { titleOf } from "../compare/Side";
import { sweepAddress } from "../parts/address";
import { Listing } from "../parts/Listing";
import { Status } from "../parts/Status";
import { counted, dateAndTime, money } from "../parts/words";
import { useRead } from "../server/cache";
import { useLive } from "../server/live";
import { request } from "../server/request";
import { Header } from "../shell/Header";
import { outcomeOf } from "./Evidence";
import { ProgressBar } from "./Progress";
import { headline, isOver } from "./sweep";
import "./sweeps.css";

export function SweepsPage() {
  const connected = useLive(WorkflowsChangedDocument);
  return (
    <>
      <Header title="Sweeps" connected={connected} />
      <main className="listing sweeps">
        <h1>Sweeps</h1>
        <Listing
          name={["sweeps"]}
          page={async (after, options) =>
            (await request(SweepsDocument, { after }, options)).workflows
          }
          columns={["Title", "Status", "Size", "Verdict", "Spent", "Started"]}
          row={(workflow) => <Listed key={workflow.id} {...workflow} />}
          empty={
            <section className="panel first-steps">
              <h2>No sweeps yet</h2>
              <p className="muted">
                A sweep tries a change on many runs, and shows which got better or worse. This one
                tries today’s code on the runs with a label, and scores each with a task of yours.
              </p>
              <pre>branchline sweep --label golden --scorer is_right --app agent:app</pre>
            </section>
          }
        />
      </main>
    </>
  );
}

/** Each is read apart from the list, so that only those under way are read again as it changes. */
function Listed({ id, title, status, createdAt }: SweepsQuery["workflows"]["nodes"][number]) {
  const live = !isOver({ status });
  const { data, error } = useRead(SweepDocument, { id }, { live, smooth: true });
  const { sweep, bisect } = data ?? {};
  const verdict = bisect
    ? outcomeOf(bisect)
    : sweep && (live ? <ProgressBar sweep={sweep} /> : headline(sweep));
  return (
    <tr className="link">
      <td className="clipped">
        <Link href={sweepAddress(id)}>{titleOf(id, title)}</Link>
      </td>
      <td>
        <Status status={status} />
      </td>
      <td className="muted">
        {bisect
          ? counted(bisect.probes.length, "probe")
          : sweep && `${counted(sweep.runs, "run")} × ${sweep.variants.length}`}
      </td>
      <td className="clipped">{verdict ?? error?.message}</td>
      <td>{sweep && money(sweep.cost.spent, sweep.cost.spentAtLeast)}</td>
      <td className="muted">{dateAndTime(createdAt)}</td>
    </tr>
  );
}
