import type { Fate, ForecastFragment } from "../../generated/graphql";
import { CAUSES } from "../calls/calls";
import { Capped } from "../parts/Capped";
import { parsed } from "../parts/json";
import { Name } from "../parts/Name";
import { useSettled } from "../parts/settled";
import { placeOf } from "../parts/words";
import { useRead } from "../server/cache";
import type { Document } from "../server/request";

const GROUPS: [Fate, string, string][] = [
  ["RERUN", "To run again", "blue"],
  ["REUSED", "Reused, with no call", "violet"],
  ["KEPT", "Kept from before", "grey"],
  ["UNDECIDED", "Depends on what runs", "amber"],
];

/** A preview replays the run, so it is asked for once the typing has stopped. */
export function usePreview<Result, Input>(
  document: Document<Result, { input: Input }>,
  input: Input | undefined,
  enabled = true,
) {
  const text = enabled && input ? JSON.stringify(input) : "";
  const settled = useSettled(text, 300);
  const { data, error, refetch, isPlaceholderData } = useRead(
    document,
    { input: parsed(settled).value as Input },
    { live: true, smooth: true, enabled: settled !== "" },
  );
  return {
    data,
    error,
    refetch,
    isCurrent: Boolean(data) && settled === text && !isPlaceholderData,
  };
}

/** What a new branch would do with each module, or with each call of a workflow function. */
export function Forecast({ of, isFunction }: { of: ForecastFragment[]; isFunction: boolean }) {
  return (
    <div className="forecast">
      {GROUPS.map(([fate, title, tone]) => {
        const runs = of.filter((one) => one.fate === fate);
        if (!runs.length && (fate === "KEPT" || fate === "UNDECIDED")) return null;
        // A module's arms and rounds share one line.
        const lines = Map.groupBy(runs, (one) =>
          isFunction ? `${one.name} ${one.rounds}` : one.name,
        );
        return (
          <section key={fate} className={tone} aria-label={title}>
            <h3 className="toned">
              <strong>{lines.size.toLocaleString()}</strong> {title}
            </h3>
            <div className="names">
              <Capped items={[...lines]}>
                {([key, alike]) => (
                  <p key={key} className="row">
                    <Name name={alike[0]?.name ?? ""} />
                    <span className="muted cause">{note(alike, isFunction)}</span>
                  </p>
                )}
              </Capped>
            </div>
          </section>
        );
      })}
    </div>
  );
}

function note(runs: ForecastFragment[], isFunction: boolean): string {
  if (!isFunction && runs.some((one) => one.fate === "RERUN" && one.rounds.length))
    return "each round";
  const [only] = runs;
  if (!only || runs.length > 1) return `× ${runs.length}`;
  const cause = only.cause && only.cause !== "ALL" && only.cause !== "DESCENDANT" ? only.cause : "";
  return [placeOf(only, isFunction), cause && CAUSES[cause]].filter(Boolean).join(" ");
}
