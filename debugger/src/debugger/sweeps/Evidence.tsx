import { Link } from "wouter";
import { BranchDocument, type SweepQuery } from "../../generated/graphql";
import { compareAddress, runAddress } from "../parts/address";
import { Capped } from "../parts/Capped";
import { placeOf } from "../parts/words";
import { useRead } from "../server/cache";

export type Bisect = NonNullable<SweepQuery["bisect"]>;
type Call = NonNullable<Bisect["call"]>;

function nameOfCall(call: Call): string {
  const place = placeOf(call);
  return place ? `${call.name} (${place})` : call.name;
}

export function outcomeOf({ call, outcome }: Bisect): string {
  if (call) return `It goes wrong at ${nameOfCall(call)}`;
  if (outcome === "FOUND") return "The run is gone";
  return outcome === "UNFINISHED" ? "No verdict yet" : "Inconclusive";
}

/** What a bisect found, and how its samples came out from each cut. */
export function Evidence({ bisect }: { bisect: Bisect }) {
  const { branchId, call, suspects, probes } = bisect;
  const runId = useRead(BranchDocument, { id: branchId }).data?.branch?.workflowId;
  const cuts = [...Map.groupBy(probes, ({ position }) => position)].toSorted(([a], [b]) => a - b);
  return (
    <>
      <section className="panel conclusion" aria-label="Verdict">
        <div className="body stack">
          <h2 aria-live="polite">{outcomeOf(bisect)}</h2>
          <p>{bisect.explanation}</p>
          {runId &&
            (call ? [call] : suspects).map((one) => (
              <Link
                key={one.sequence}
                href={runAddress(runId, { branch: branchId, call: one.sequence })}
              >
                Open {nameOfCall(one)}
              </Link>
            ))}
        </div>
      </section>
      {cuts.length > 0 && (
        <section className="panel scores evidence" aria-label="Evidence">
          <table>
            <thead>
              <tr>
                <th>Run again from</th>
                <th>Came out good</th>
                <th>Samples, beside the run</th>
              </tr>
            </thead>
            <tbody>
              {cuts.map(([position, same]) => {
                const sum = (kind: "good" | "bad" | "unscored") =>
                  same.reduce((total, one) => total + one[kind], 0);
                const [from, scored] = [same[0]?.call, sum("good") + sum("bad")];
                const samples = [...same.flatMap((one) => one.branchIds).entries()];
                return (
                  <tr key={position}>
                    <th scope="row" className="clipped">
                      {from ? nameOfCall(from) : `After call ${position}`}
                    </th>
                    <td>
                      <progress aria-hidden max={scored || 1} value={sum("good")} /> {sum("good")}{" "}
                      of {scored}
                      {sum("unscored") > 0 && `, ${sum("unscored")} unscored`}
                    </td>
                    <td>
                      {runId && (
                        <Capped items={samples} most={15}>
                          {([index, id]) => (
                            <Link key={id} href={compareAddress(runId, branchId, id)}>
                              {index + 1}
                            </Link>
                          )}
                        </Capped>
                      )}
                    </td>
                  </tr>
                );
              })}
            </tbody>
          </table>
        </section>
      )}
    </>
  );
}
