import { amountOf } from "../compare/figures";
import { money, shortened } from "../parts/words";
import { costOfARun } from "./Costs";
import { roundedUp } from "./Scores";
import { meanInWords, type Scorer, type Sweep } from "./sweep";

const [LEFT, RIGHT, TOP, BOTTOM] = [52, 330, 12, 182];
const LABEL_HEIGHT = 14;

interface Point {
  name: string;
  isBaseline: boolean;
  cost: number;
  score: number;
}

/** Each scorer's mean against what a run costs, where the variants' costs are known and differ. */
export function TradeOffs({ sweep: { scorers, variants } }: { sweep: Sweep }) {
  const plots = scorers.flatMap((scorer, index) => {
    if (scorer.kind === "BUILT_IN") return [];
    const points = variants.flatMap((variant) => {
      const [cost, score] = [costOfARun(variant), amountOf(variant.scores[index]?.mean)];
      return cost === null || score === null ? [] : [{ ...variant, cost, score }];
    });
    const differ = new Set(points.map(({ cost }) => money(cost))).size > 1;
    return differ ? [<Plot key={scorer.name} scorer={scorer} points={points} />] : [];
  });
  if (!plots.length) return null;
  return (
    <section className="panel trade-offs" aria-label="Score against cost">
      <header>
        <h2>Score against cost</h2>
        <span className="muted">
          Of one run with nothing reused. Higher and further left is better.
        </span>
      </header>
      <div className="body">{plots}</div>
    </section>
  );
}

function Plot({ scorer, points }: { scorer: Scorer; points: Point[] }) {
  const scores = points.map(({ score }) => score);
  const [least, most] = [Math.min(...scores), Math.max(...scores)];
  const bottom = least < 0 ? -roundedUp(-least) : 0;
  const top = scorer.isYesNo ? 1 : most > 0 || !bottom ? roundedUp(most) : 0;
  const dearest = roundedUp(Math.max(...points.map(({ cost }) => cost)));
  const x = (cost: number) => LEFT + ((RIGHT - LEFT) * cost) / dearest;
  const y = (score: number) => BOTTOM - ((BOTTOM - TOP) * (score - bottom)) / (top - bottom);
  const said = points.map(
    ({ name, cost, score }) => `${name}: ${meanInWords(score, scorer)} at ${money(cost)}`,
  );
  // Each label goes beside its dot, or below the last label if that is in the way.
  let lastLabel = Number.NEGATIVE_INFINITY;
  const labelled = points
    .toSorted((a, b) => b.score - a.score)
    .map((point) => {
      lastLabel = Math.max(y(point.score), lastLabel + LABEL_HEIGHT);
      return { ...point, label: lastLabel };
    });

  return (
    <div>
      <h3 className="clipped">{scorer.name}</h3>
      <svg
        role="img"
        aria-label={`${scorer.name} against cost. ${said.join("; ")}`}
        width={RIGHT + 120}
        height={Math.max(BOTTOM + 24, lastLabel + LABEL_HEIGHT)}
      >
        {[0, 0.5, 1].map((share) => {
          const [score, cost] = [bottom + share * (top - bottom), share * dearest];
          return (
            <g key={share}>
              <line x1={LEFT} x2={RIGHT} y1={y(score)} y2={y(score)} />
              <text x={LEFT - 8} y={y(score) + 4} textAnchor="end">
                {meanInWords(score, scorer)}
              </text>
              <line x1={x(cost)} x2={x(cost)} y1={TOP} y2={BOTTOM} />
              <text x={x(cost)} y={BOTTOM + 18} textAnchor="middle">
                {money(cost)}
              </text>
            </g>
          );
        })}
        {labelled.map(({ name, isBaseline, cost, score, label }) => (
          <g key={name} className={isBaseline ? "point baseline" : "point"}>
            <title>{name}</title>
            <circle cx={x(cost)} cy={y(score)} r={4.5} />
            <text x={x(cost) + 9} y={label + 4}>
              {shortened(name, 16)}
            </text>
          </g>
        ))}
      </svg>
    </div>
  );
}
