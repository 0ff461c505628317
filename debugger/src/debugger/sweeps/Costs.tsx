import { amountOf } from "../compare/figures";
import { duration, money } from "../parts/words";
import { Narrowing } from "./Scores";
import type { Sweep, Variant } from "./sweep";

/** What each variant cost and took, and how many of its samples came to a result. */
export function Costs({ sweep }: { sweep: Sweep }) {
  return (
    <section className="panel costs" aria-label="Cost and time">
      <table>
        <thead>
          <tr>
            <th>Variant</th>
            <th className="number">Done</th>
            <th className="number wide">Failed or held</th>
            <th className="number wide">Spent</th>
            <th className="number wide">Saved</th>
            <th className="number wide" title="What a sample would cost with nothing reused">
              Cost of a run
            </th>
            <th className="number wide">Mean time</th>
          </tr>
        </thead>
        <tbody>
          {sweep.variants.map((variant) => {
            const { name, completed, failed, held, cost, meanDurationMs } = variant;
            return (
              <tr key={name}>
                <th scope="row" className="clipped" title={name}>
                  {name}
                </th>
                <td className="number">{completed.toLocaleString()}</td>
                <td className="number">
                  <Narrowing only="FAILED" variant={name} count={failed + held} />
                </td>
                <td className="number">{money(cost.spent, cost.spentAtLeast)}</td>
                <td className="number">{money(cost.saved, cost.savedAtLeast)}</td>
                <td className="number">{money(costOfARun(variant))}</td>
                <td className="number">
                  {meanDurationMs === null ? "unknown" : duration(meanDurationMs)}
                </td>
              </tr>
            );
          })}
        </tbody>
      </table>
    </section>
  );
}

/** With nothing reused, which is what the variant would cost once shipped. */
export function costOfARun({ cost, completed, failed, held }: Variant): number | null {
  const [total, samples] = [amountOf(cost.total), completed + failed + held];
  return total === null || !samples ? null : total / samples;
}
