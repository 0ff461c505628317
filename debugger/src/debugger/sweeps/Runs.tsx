import type { RowFilter } from "../../generated/graphql";
import { RunGrid } from "./RunGrid";
import { FILTERS, narrow, useNarrowed } from "./rows";
import type { Sweep } from "./sweep";

/** The table of runs by variants, with what narrows it. */
export function Runs({ sweep }: { sweep: Sweep }) {
  const narrowed = useNarrowed(sweep);
  const among = (key: "variant" | "scorer", label: string, all: { name: string }[]) =>
    narrowed.only && (
      <select
        aria-label={label}
        value={narrowed[key] ?? ""}
        onChange={(event) => narrow({ ...narrowed, [key]: event.target.value || null })}
      >
        <option value="">Any {key}</option>
        {all.map(({ name }) => (
          <option key={name} value={name}>
            {name}
          </option>
        ))}
      </select>
    );

  return (
    <section id="runs" className="panel runs" aria-label="Runs">
      <header>
        <h2>Runs</h2>
        <select
          aria-label="Show"
          value={narrowed.only ?? ""}
          onChange={({ target }) =>
            narrow({ ...narrowed, only: (target.value as RowFilter) || null })
          }
        >
          <option value="">All</option>
          {Object.entries(FILTERS).map(([value, name]) => (
            <option key={value} value={value}>
              {name}
            </option>
          ))}
        </select>
        {among("variant", "Under", sweep.variants)}
        {narrowed.only !== "FAILED" && among("scorer", "By", sweep.scorers)}
        <span id="grid-keys" className="muted push clipped">
          Arrows move, <kbd>Enter</kbd> compares with the baseline, <kbd>Space</kbd> reads and
          scores
        </span>
      </header>
      <RunGrid key={JSON.stringify(narrowed)} sweep={sweep} narrowed={narrowed} />
    </section>
  );
}
