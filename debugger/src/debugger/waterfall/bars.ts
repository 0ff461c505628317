/** Reading the times of a waterfall's rows. */

import type { ListedCallFragment } from "../../generated/graphql";

export type Row = ListedCallFragment;
export type Span = Row["spans"][number];

/** In milliseconds, with the fraction that `Date` drops and a quick call needs. */
export function timeOf(timestamp: string): number {
  return Date.parse(timestamp) + Number(/\.\d{3}(\d{3})/.exec(timestamp)?.[1] ?? 0) / 1000;
}

export function isContainer({ kind }: Row): boolean {
  return kind === "GROUP" || kind === "FAN_OUT";
}

/** What has not ended goes on until `now`. */
export function intervalOf(span: Span, now: number): { from: number; to: number } {
  const from = timeOf(span.startedAt);
  const to = Math.max(from, span.endedAt ? timeOf(span.endedAt) : now);
  return { from, to };
}
