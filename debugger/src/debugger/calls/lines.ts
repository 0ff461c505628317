/** Loading the lines of the list of calls that are in view. */

import { keepPreviousData, useIsFetching, useQueries, useQuery } from "@tanstack/react-query";
import { useRef, useState } from "react";
import { type ListedCallFragment, ListedCallsDocument } from "../../generated/graphql";
import type { Branch } from "../run/tree";
import { LIVE, queryOf } from "../server/cache";
import { MILLISECONDS_BETWEEN_LOOKS } from "./chosen";
import { hasChildAtWork, type Outline, outlineOf, placeOfLine } from "./outline";

const PAGE = 50;
const PAGES = ["fixed", ListedCallsDocument.toString()];

export interface Line {
  of: Outline;
  offset: number;
  row: ListedCallFragment | undefined;
}

export function useOutline(branch: Branch, at: number, paths: number[][]) {
  const [asked, ask] = useState(at);
  const outline = useQuery({
    queryKey: [LIVE, "outline", branch.id, asked, paths],
    queryFn: () => outlineOf(branch, asked, paths),
    placeholderData: keepPreviousData,
    refetchInterval: ({ state: { data } }) =>
      Boolean(data && hasChildAtWork(data)) && MILLISECONDS_BETWEEN_LOOKS,
  });
  // One point at a time, or a busy run would drop each page for the next before it came.
  const isLoading = useIsFetching({ queryKey: PAGES }) > 0 || outline.isFetching;
  if (asked !== at && !isLoading) ask(at);
  return { outline, isBehind: isLoading || asked !== at };
}

export function useLines(outline: Outline, wanted: number[]) {
  const pages = new Map(
    wanted.map((line) => {
      const { of, offset } = placeOfLine(outline, line);
      const first = offset - (offset % PAGE);
      const page = { branch: of.branch.id, at: of.at, offset: first, first: PAGE };
      return [`${page.branch} ${first}`, page];
    }),
  );
  const loading = useQueries({
    queries: [...pages.values()].map((page) => queryOf(ListedCallsDocument, page)),
  });
  // Far into a graph's run, large arguments take a replay. The rows do not wait for it.
  const lacking = [...pages].filter((_, index) =>
    loading[index]?.data?.branch?.timeline.rows.some((row) => row.argumentsOmitted),
  );
  const replaying = useQueries({
    queries: lacking.map(([, page]) => queryOf(ListedCallsDocument, { ...page, replay: true })),
  });
  const replayed = new Map(lacking.map(([key], index) => [key, replaying[index]?.data]));
  // A page's old rows stay while it is read again as of another event.
  const known = useRef(new Map<string, ListedCallFragment[] | undefined>());
  known.current = new Map(
    [...pages.keys()].map((key, index) => [
      key,
      (replayed.get(key) ?? loading[index]?.data)?.branch?.timeline.rows ?? known.current.get(key),
    ]),
  );
  const rows = known.current;

  function lineAt(line: number): Line {
    const { of, offset } = placeOfLine(outline, line);
    const page = rows.get(`${of.branch.id} ${offset - (offset % PAGE)}`);
    return { of, offset, row: page?.[offset % PAGE] };
  }
  return { lineAt, failed: loading.find(({ error }) => error) };
}
