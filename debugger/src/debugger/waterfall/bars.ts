/** Loading a waterfall's rows, and reading their times. */

import { useQueries } from "@tanstack/react-query";
import { useRef } from "react";
import { type BarFragment, BarsDocument, type BarsQuery } from "../../generated/graphql";
import { queryOf } from "../server/cache";
import type { Interval } from "./axis";

export const PAGE = 50;
const MOST_PAGES_KEPT = 20;

export type Row = BarFragment;
export type Span = Row["spans"][number];
export type Timeline = NonNullable<BarsQuery["branch"]>["timeline"];

/** The pages that start at these offsets. Each stays as it was while it is read again. */
export function usePages(branch: string, at: number, offsets: number[]) {
  const loading = useQueries({
    queries: offsets.map((offset) => queryOf(BarsDocument, { branch, at, offset, first: PAGE })),
  });
  const pages = useRef(new Map<number, Row[]>()).current;
  const latest = useRef<Timeline>(undefined);
  if (pages.size > MOST_PAGES_KEPT) {
    for (const offset of pages.keys()) if (!offsets.includes(offset)) pages.delete(offset);
  }
  offsets.forEach((offset, index) => {
    const timeline = loading[index]?.data?.branch?.timeline;
    if (timeline) pages.set(offset, timeline.rows);
    latest.current = timeline ?? latest.current;
  });
  return {
    timeline: latest.current,
    rowAt: (offset: number) => pages.get(offset - (offset % PAGE))?.[offset % PAGE],
    failed: loading.find(({ error }) => error),
    isLoading: loading.some(({ isPending }) => isPending),
  };
}

/** In milliseconds, with the fraction that `Date` drops and a quick call needs. */
export function timeOf(timestamp: string): number {
  return Date.parse(timestamp) + Number(/\.\d{3}(\d{3})/.exec(timestamp)?.[1] ?? 0) / 1000;
}

export function isContainer({ kind }: Row): boolean {
  return kind === "GROUP" || kind === "FAN_OUT";
}

/** What has not ended goes on until `now`. */
export function intervalOf(row: Row, span: Span, now: number): Interval {
  const from = timeOf(span.startedAt);
  const to = Math.max(from, span.endedAt ? timeOf(span.endedAt) : now);
  return { from, to, busy: span.kind === "WORK" && !isContainer(row) };
}
