import type { ComparedBranchFragment as Branch } from "../../generated/graphql";
import { asNumber } from "../parts/json";
import { money } from "../parts/words";
import { type Amount, amountOf, COUNT, DOLLARS, delta, TIME, type Unit } from "./figures";

type Both<Value> = readonly [Value, Value];

/** Each lineage as if it had run from the start, and then what each branch itself took. */
export function Totals({ sides, callsMs }: { sides: Both<Branch>; callsMs?: Both<Amount> }) {
  const both = <Value,>(of: (side: Branch) => Value) => [of(sides[0]), of(sides[1])] as const;
  const tokens = both(({ modelTokens: { spent, reused, inherited } }) =>
    [spent, reused, inherited].reduce((sum, one) => sum + asNumber(one), 0),
  );
  const hasModels = sides.some(({ cost }) => cost.modelCalls > 0);
  return (
    <section aria-label="Totals">
      <dl className="totals">
        {hasModels && (
          <>
            <Total
              title="Cost"
              hint="With what is kept and reused: what it would cost from the start"
              amounts={both(({ cost }) => amountOf(cost.total))}
              texts={both(({ cost }) => money(cost.total, cost.totalAtLeast))}
              unit={DOLLARS}
            />
            <Total
              title="Model tokens"
              hint="With those kept and reused"
              amounts={tokens}
              unit={COUNT}
            />
          </>
        )}
        {!callsMs?.every((one) => one === null) && (
          <Total
            title="Time in calls"
            hint="The calls' durations added up, with reused ones as they took at first"
            amounts={callsMs ?? [null, null]}
            texts={callsMs ? undefined : ["…", "…"]}
            unit={TIME}
          />
        )}
        {hasModels && (
          <Total
            title="Spent on the branch"
            hint="Only the calls that each branch made itself"
            amounts={both(({ cost }) => amountOf(cost.spent))}
            texts={both(({ cost }) => money(cost.spent, cost.spentAtLeast))}
            unit={DOLLARS}
          />
        )}
        <Total
          title="Time on the branch"
          hint="From when each branch was made to its last event, waits included"
          amounts={both(({ durationMs }) => amountOf(durationMs))}
          unit={TIME}
        />
      </dl>
    </section>
  );
}

function Total(props: {
  title: string;
  hint: string;
  amounts: Both<Amount>;
  texts?: Both<string>;
  unit: Unit;
}) {
  const { title, hint, amounts, texts, unit } = props;
  const [left, right] = amounts;
  const [leftText, rightText] =
    texts ?? amounts.map((one) => (one === null ? "unknown" : unit(one)));
  const difference = delta(left, right, unit);
  const share = left && right !== null && Math.round((100 * Math.abs(right - left)) / left);
  return (
    <div className="panel" title={hint}>
      <dt className="muted">{title}</dt>
      <dd>
        <span>
          {leftText} → {rightText}
        </span>
        <span>
          {difference ?? <span className="muted">{amounts.includes(null) ? "—" : "The same"}</span>}
          {difference && Boolean(share) && <span className="muted"> ({share}%)</span>}
        </span>
      </dd>
    </div>
  );
}
