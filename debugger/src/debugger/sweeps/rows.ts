/** Which of a sweep's rows the address asks for, and loading those in view. */

import { useQueries } from "@tanstack/react-query";
import { type RowFilter, SweepRowsDocument } from "../../generated/graphql";
import { setParameters, useParameters } from "../parts/address";
import { queryOf } from "../server/cache";
import type { Sweep } from "./sweep";

const PAGE = 25;

export const FILTERS: Record<RowFilter, string> = {
  WORSE: "Worse",
  BETTER: "Better",
  FAILED: "Failed or held",
};

export interface Narrowed {
  only: RowFilter | null;
  variant: string | null;
  scorer: string | null;
}

/** What the sweep does not have is ignored, as in an address from before a score was taken back. */
export function useNarrowed({ variants, scorers }: Sweep): Narrowed {
  const parameters = useParameters();
  const wanted = parameters.get("only")?.toUpperCase() ?? "";
  const only = Object.hasOwn(FILTERS, wanted) ? (wanted as RowFilter) : null;
  const among = (all: { name: string }[], key: string) =>
    (only && all.find(({ name }) => name === parameters.get(key))?.name) ?? null;
  const scorer = only === "FAILED" ? null : among(scorers, "scorer");
  return { only, variant: among(variants, "variant"), scorer };
}

export function narrow({ only, variant, scorer }: Narrowed): void {
  setParameters({
    only: only?.toLowerCase(),
    variant: only && variant,
    scorer: only && scorer,
    cell: null,
  });
}

export function useRows(id: string, narrowed: Narrowed, wanted: number[]) {
  const startOf = (offset: number) => offset - (offset % PAGE);
  const starts = [...new Set(wanted.map(startOf))];
  const pages = useQueries({
    queries: (starts.length ? starts : [0]).map((offset) =>
      queryOf(SweepRowsDocument, { id, ...narrowed, offset, first: PAGE }, true),
    ),
  });
  const [newest] = pages.toSorted((a, b) => b.dataUpdatedAt - a.dataUpdatedAt);
  return {
    total: newest?.data?.sweep?.rows.totalCount,
    rowAt: (offset: number) =>
      pages[starts.indexOf(startOf(offset))]?.data?.sweep?.rows.nodes[offset % PAGE],
    failed: pages.find(({ error }) => error),
  };
}
