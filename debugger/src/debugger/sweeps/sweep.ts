/** A sweep as the server gives it, and its numbers and verdicts in words. */

import type { SweepQuery, SweepRowFragment } from "../../generated/graphql";
import { compareAddress, runAddress } from "../parts/address";
import { asNumber } from "../parts/json";
import { counted } from "../parts/words";

export type Sweep = NonNullable<SweepQuery["sweep"]>;
export type Scorer = Sweep["scorers"][number];
export type Variant = Sweep["variants"][number];
export type Comparison = NonNullable<Variant["scores"][number]["comparison"]>;
export type Row = SweepRowFragment;
export type Cell = Row["cells"][number];

export function isOver({ status }: Pick<Sweep, "status">): boolean {
  return status === "COMPLETED" || status === "ERROR" || status === "CANCELLED";
}

/** Three digits, or all of a whole number's. */
export function figure(float: number): string {
  const value = asNumber(float);
  const size = Math.abs(value);
  const isExtreme = size >= 1e9 || (size > 0 && size < 1e-4);
  return value
    .toLocaleString([], {
      ...(size < 100 || isExtreme ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 }),
      notation: isExtreme ? "scientific" : "standard",
    })
    .replaceAll("-", "−");
}

/** The mean of yeses and noes is a share. */
export function meanInWords(mean: number | null, { isYesNo }: Scorer): string {
  if (mean === null) return "no score";
  return isYesNo ? `${percent(asNumber(mean))}%` : figure(mean);
}

/** With its sign. That of two shares is in percentage points. */
export function signed(float: number, { isYesNo }: Scorer): string {
  const value = asNumber(float);
  const size = isYesNo ? percent(Math.abs(value)) : figure(Math.abs(value));
  return `${value < 0 ? "−" : value > 0 ? "+" : ""}${size}`;
}

/** One failure in a thousand must not read as 100%. */
function percent(share: number): string {
  const isNearAnEnd = Math.min(share, Math.abs(1 - share)) < 0.01;
  return (100 * share).toLocaleString([], { maximumFractionDigits: isNearAnEnd ? 2 : 0 });
}

export function differenceInWords({ difference }: Comparison, scorer: Scorer): string {
  if (difference === null) return "nothing to compare";
  return `${signed(difference, scorer)}${scorer.isYesNo ? " points" : ""}`;
}

export function intervalInWords({ low, high }: Comparison, scorer: Scorer): string {
  if (low === null || high === null) return "no interval";
  return `${signed(low, scorer)} to ${signed(high, scorer)}`;
}

export const VERDICTS: Record<Comparison["verdict"], [string, string]> = {
  BETTER: ["Better", "green"],
  WORSE: ["Worse", "red"],
  UNCLEAR: ["No clear difference", "grey"],
};

export function headline(sweep: Sweep): string {
  if (!isOver(sweep)) return "No verdict yet";
  if (sweep.status !== "COMPLETED") return "No verdict: it ended early";
  if (!sweep.scorers.length) return "Nothing is scored";
  return sweep.winner === null ? "No clear winner" : `“${sweep.winner}” wins`;
}

/** What the runs show of a variant, as the rest of a sentence that begins with its name. */
export function finding({ scores }: Variant): string {
  const compared = scores.filter(({ comparison }) => comparison?.difference != null);
  const clear = compared.flatMap(({ scorer, comparison: found }) => {
    if (!found || found.verdict === "UNCLEAR") return [];
    const runs = `${counted(found.better, "run")} better, ${found.worse.toLocaleString()} worse`;
    return [`${found.verdict.toLowerCase()} on ${scorer} (${runs})`];
  });
  if (clear.length) return `is ${new Intl.ListFormat("en").format(clear)}.`;
  if (!compared.length) return "has no score to compare.";
  if (compared.some(({ comparison }) => comparison?.missing)) {
    return "shows no clear difference, and lacks scores that the baseline has.";
  }
  return compared.some(({ comparison }) => comparison?.better || comparison?.worse)
    ? "differs from the baseline by no more than noise could explain."
    : "scores the same as the baseline on every run.";
}

/** The sample that speaks for a cell: one that stands as the cell does, if it has a branch. */
export function leadingSample({ samples, status }: Cell): number {
  const like = samples.findIndex((one) => one.branchId && one.status === status);
  const any = samples.findIndex((one) => one.branchId);
  return like >= 0 ? like : Math.max(any, 0);
}

/** A sample beside its baseline, or alone if it is the baseline or has none. */
export function addressOf(row: Row, branchId: string | null | undefined): string | undefined {
  if (!row.workflowId || !branchId) return undefined;
  const baseline = baselineOf(row);
  return baseline && baseline !== branchId
    ? compareAddress(row.workflowId, baseline, branchId)
    : runAddress(row.workflowId, { branch: branchId });
}

export function baselineOf({ cells }: Row): string | undefined {
  return cells[0]?.samples.find((one) => one.branchId)?.branchId ?? undefined;
}

export function titleOfRow({ title, workflow, workflowId, cells }: Row): string {
  if (workflow) return title || "Untitled";
  if (workflowId) return "Not shared with you";
  return cells[0]?.status === "SKIPPED" ? "Deleted, or never started" : "Not started";
}
