import { keepPreviousData, QueryClient, useQuery } from "@tanstack/react-query";
import { type Document, request, ServerError } from "./request";

/** The first part of the key of every answer that a new event can outdate. */
export const LIVE = "live";

export const cache = new QueryClient({
  defaultOptions: {
    queries: {
      // History never changes, and what does is refreshed when the server says so.
      staleTime: Number.POSITIVE_INFINITY,
      gcTime: 30_000,
      networkMode: "always",
      structuralSharing: false,
      retry: (failures, error) => failures < 2 && error instanceof ServerError && error.retryable,
    },
    mutations: { networkMode: "always" },
  },
});

/** Read again whatever can change, and whatever failed. A read under way is left to finish. */
export function refresh(): Promise<void> {
  return cache.invalidateQueries(
    { predicate: ({ queryKey, state }) => queryKey[0] === LIVE || state.status === "error" },
    { cancelRefetch: false },
  );
}

export interface Reading {
  /** Whether the same question can get another answer later. */
  live?: boolean;
  /** Go on showing the last answer while the next one loads. */
  smooth?: boolean;
  enabled?: boolean;
}

export function queryOf<Result, Variables extends Record<string, unknown>>(
  document: Document<Result, Variables>,
  variables: Variables,
  live = false,
) {
  return {
    queryKey: [live ? LIVE : "fixed", document.toString(), variables],
    queryFn: ({ signal }: { signal: AbortSignal }) => request(document, variables, { signal }),
    // One that was out of sight while the page was elsewhere may have missed a change.
    ...(live && { staleTime: 0, refetchOnWindowFocus: false }),
  };
}

export function useRead<Result, Variables extends Record<string, unknown>>(
  document: Document<Result, Variables>,
  variables: Variables,
  { live, smooth, enabled }: Reading = {},
) {
  return useQuery({
    ...queryOf(document, variables, live),
    enabled,
    placeholderData: smooth ? keepPreviousData : undefined,
  });
}
