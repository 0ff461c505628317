import { keepPreviousData, useInfiniteQuery } from "@tanstack/react-query";
import type { ReactElement, ReactNode } from "react";
import { LIVE } from "../server/cache";
import type { Connection } from "../server/request";
import { Loaded } from "./Feedback";
import "./listing.css";

interface Props<Node> {
  /** Tells this list, under its filters, from every other. */
  name: unknown[];
  page(after: string | null, options: { signal: AbortSignal }): Promise<Connection<Node>>;
  /** A name, or a whole `th`. */
  columns: (string | ReactElement)[];
  /** One whole `tr`. */
  row(node: Node): ReactNode;
  empty: ReactNode;
}

/** A table of a paged list, which loads more when asked. */
export function Listing<Node>({ name, page, columns, row, empty }: Props<Node>) {
  const list = useInfiniteQuery({
    queryKey: [LIVE, ...name],
    queryFn: ({ pageParam, signal }) => page(pageParam, { signal }),
    initialPageParam: null as string | null,
    getNextPageParam: ({ pageInfo }) => (pageInfo.hasNextPage ? pageInfo.endCursor : null),
    placeholderData: keepPreviousData,
    staleTime: 0,
  });
  return (
    <>
      <Loaded query={list}>
        {({ pages }) => {
          const nodes = pages.flatMap((one) => one.nodes);
          if (!nodes.length) return list.isPlaceholderData ? <Nothing>Loading…</Nothing> : empty;
          return (
            <div className="panel">
              <table>
                <thead>
                  <tr>
                    {columns.map((column) =>
                      typeof column === "string" ? <th key={column}>{column}</th> : column,
                    )}
                  </tr>
                </thead>
                <tbody>{nodes.map(row)}</tbody>
              </table>
            </div>
          );
        }}
      </Loaded>
      {list.hasNextPage && (
        <button type="button" className="more" onClick={() => list.fetchNextPage()}>
          Show more
        </button>
      )}
    </>
  );
}

export function Nothing({ children }: { children: ReactNode }) {
  return <p className="panel note">{children}</p>;
}
