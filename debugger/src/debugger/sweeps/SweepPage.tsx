import { SweepDocument, WorkflowChangedDocument } from "../../generated/graphql";
import { titleOf } from "../compare/Side";
import { WorkflowHeading } from "../names/WorkflowHeading";
import { Loaded, Problem } from "../parts/Feedback";
import { useRead } from "../server/cache";
import { useLive } from "../server/live";
import { Header } from "../shell/Header";
import { Costs } from "./Costs";
import { Evidence } from "./Evidence";
import { Progress } from "./Progress";
import { Runs } from "./Runs";
import { Scores } from "./Scores";
import { finding, headline, isOver, type Sweep } from "./sweep";
import { TradeOffs } from "./TradeOffs";
import "./sweeps.css";

export function SweepPage({ id }: { id: string }) {
  const connected = useLive(WorkflowChangedDocument, id);
  const found = useRead(SweepDocument, { id }, { live: true });
  const workflow = found.data?.sweep?.workflow;
  const title = titleOf(id, workflow?.title);
  return (
    <>
      <Header title={title} connected={connected}>
        {workflow && <WorkflowHeading workflow={workflow} shown={title} />}
      </Header>
      <main className="sweep">
        <Loaded query={found}>
          {({ sweep, bisect }) =>
            sweep && bisect ? (
              <>
                <Progress sweep={sweep} probes={bisect.probes.length} />
                <Evidence bisect={bisect} />
              </>
            ) : sweep ? (
              <>
                <Progress sweep={sweep} />
                <div className="overview">
                  <Verdict sweep={sweep} />
                  <Costs sweep={sweep} />
                </div>
                {sweep.scorers.length > 0 && <Scores sweep={sweep} />}
                <Runs sweep={sweep} />
                <TradeOffs sweep={sweep} />
              </>
            ) : (
              <Problem error="There is no such sweep. It was deleted, or it is someone else's." />
            )
          }
        </Loaded>
      </main>
    </>
  );
}

function Verdict({ sweep }: { sweep: Sweep }) {
  const others = sweep.variants.filter((one) => !one.isBaseline);
  const isPartial = sweep.status !== "COMPLETED";
  return (
    <section className="panel conclusion" aria-label="Verdict">
      <div className="body stack">
        <h2 aria-live="polite" className={sweep.winner === null ? undefined : "green toned"}>
          {headline(sweep)}
        </h2>
        {sweep.scorers.length ? (
          others.map((variant) => (
            <p key={variant.name}>
              {isPartial && "So far, "}
              <strong>{variant.name}</strong> {finding(variant)}
            </p>
          ))
        ) : (
          <p>It has no scorer. You can score its branches by hand, in the table of runs.</p>
        )}
        {!isOver(sweep) && (
          <p className="muted">Let it finish. Stopping at a lead makes noise look like a win.</p>
        )}
      </div>
    </section>
  );
}
