import type { RowFilter } from "../../generated/graphql";
import { amountOf } from "../compare/figures";
import { asNumber } from "../parts/json";
import { counted } from "../parts/words";
import { narrow } from "./rows";
import {
  type Comparison,
  differenceInWords,
  intervalInWords,
  meanInWords,
  type Scorer,
  type Sweep,
  signed,
  type Variant,
  VERDICTS,
} from "./sweep";

/** For each scorer, every variant's mean, and its difference from the baseline as a forest plot. */
export function Scores({ sweep }: { sweep: Sweep }) {
  const confidence = `${Math.round(100 * asNumber(sweep.confidence))}%`;
  return (
    <section className="panel scores" aria-label="Scores">
      {sweep.scorers.map((scorer, index) => (
        <OfScorer key={scorer.name} scorer={scorer} index={index} variants={sweep.variants} />
      ))}
      <p className="legend muted">
        A dot is the mean difference from the baseline, run by run, and its line is the {confidence}{" "}
        interval
        {sweep.comparisons > 1 && `, widened so that all ${sweep.comparisons} hold together`}. A
        line that crosses zero may be noise.
      </p>
    </section>
  );
}

function OfScorer(props: { scorer: Scorer; index: number; variants: Variant[] }) {
  const { scorer, index, variants } = props;
  const ends = variants
    .map(({ scores }) => scores[index]?.comparison)
    .flatMap((one) => [one?.low, one?.difference, one?.high]);
  const reach = roundedUp(Math.max(...ends.map((end) => Math.abs(amountOf(end) ?? 0))));
  return (
    <table aria-label={scorer.name}>
      <thead>
        <tr>
          <th className="scorer clipped" title={scorer.name}>
            {scorer.name} {scorer.kind === "HAND" && <span className="tag violet">by hand</span>}
          </th>
          <th className="number mean">Mean</th>
          <th className="plot">
            <span className="unseen">Plot of the difference</span>
            <span className="axis" aria-hidden>
              <span>{signed(-reach, scorer)} worse</span>
              <span>0</span>
              <span>better {signed(reach, scorer)}</span>
            </span>
          </th>
          <th className="difference">Difference</th>
          <th className="number">Better</th>
          <th className="number">Worse</th>
          <th className="number">Stayed</th>
          <th className="found">Verdict</th>
        </tr>
      </thead>
      <tbody>
        {variants.map(({ name, scores }) => {
          const { mean = null, unscored = 0, comparison } = scores[index] ?? {};
          const runs = (only: RowFilter, count: number) => (
            <Narrowing only={only} variant={name} scorer={scorer.name} count={count} />
          );
          return (
            <tr key={name}>
              <th scope="row" className="clipped" title={name}>
                {name}
                {unscored > 0 && <small className="amber toned"> {unscored} unscored</small>}
              </th>
              <td className="number">{meanInWords(mean, scorer)}</td>
              <td className="plot">
                <Interval comparison={comparison} scorer={scorer} reach={reach} />
              </td>
              {comparison ? (
                <>
                  <td>
                    {differenceInWords(comparison, scorer)}{" "}
                    {comparison.difference !== null && (
                      <span className="muted">({intervalInWords(comparison, scorer)})</span>
                    )}
                  </td>
                  <td className="number">{runs("BETTER", comparison.better)}</td>
                  <td className="number">{runs("WORSE", comparison.worse)}</td>
                  <td className="number">{comparison.same.toLocaleString()}</td>
                  <td>
                    <span className={`tag ${VERDICTS[comparison.verdict][1]}`}>
                      {VERDICTS[comparison.verdict][0]}
                    </span>
                  </td>
                </>
              ) : (
                <td colSpan={5} className="muted">
                  The baseline
                </td>
              )}
            </tr>
          );
        })}
      </tbody>
    </table>
  );
}

/** A count of runs, which narrows the table to them. */
export function Narrowing(props: {
  only: RowFilter;
  variant: string;
  scorer?: string;
  count: number;
}) {
  const { only, variant, scorer, count } = props;
  if (!count) return <span className="muted">0</span>;
  const what = scorer ? `${counted(count, "run")} ${only.toLowerCase()} on ${scorer}` : count;
  return (
    <button
      type="button"
      className={`link count toned ${only === "BETTER" ? "green" : "red"}`}
      aria-label={`Show ${what}${scorer ? "" : " failed or held"} under ${variant}`}
      onClick={() => {
        narrow({ only, variant, scorer: scorer ?? null });
        document.getElementById("runs")?.scrollIntoView();
      }}
    >
      {count.toLocaleString()}
    </button>
  );
}

function Interval(props: { comparison?: Comparison | null; scorer: Scorer; reach: number }) {
  const { comparison, scorer, reach } = props;
  const x = (value: number) => `${50 + (48 * asNumber(value)) / reach}%`;
  const zero = <line className="zero" x1="50%" x2="50%" y2="100%" />;
  if (comparison?.difference == null) return <svg aria-hidden="true">{zero}</svg>;
  const { low, high, difference, verdict } = comparison;
  const said = `${differenceInWords(comparison, scorer)}, ${intervalInWords(comparison, scorer)}`;
  return (
    <svg role="img" aria-label={said} className={`toned ${VERDICTS[verdict][1]}`}>
      {zero}
      {low !== null && high !== null && (
        <>
          <line x1={x(low)} x2={x(high)} y1="50%" y2="50%" />
          <line x1={x(low)} x2={x(low)} y1="35%" y2="65%" />
          <line x1={x(high)} x2={x(high)} y1="35%" y2="65%" />
        </>
      )}
      <circle className={verdict.toLowerCase()} cx={x(difference)} cy="50%" r={4.5} />
    </svg>
  );
}

/** To one digit, for the end of an axis. */
export function roundedUp(size: number): number {
  if (!size) return 1;
  const unit = 10 ** Math.floor(Math.log10(size));
  return Math.ceil(size / unit) * unit;
}
