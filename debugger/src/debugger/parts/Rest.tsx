import type { UseQueryResult } from "@tanstack/react-query";
import { useMemo, useState } from "react";
import { type Reading, useRead } from "../server/cache";
import type { Document } from "../server/request";

/** How `@excerpt` ends a text that it has cut, and stands in for the members that it leaves out. */
const CUT = /… \([\d,]+ more( characters)?\)$/;

export type Shown<Result> = UseQueryResult<Result> & { loadRest?: () => void };

/**
 * `useRead`, for a query that has `$characters`. Its large values come cut short until the reader
 * asks for the rest, so nothing may be edited or sent back from it.
 */
export function useShown<Result, Variables extends Record<string, unknown>>(
  document: Document<Result, Variables>,
  variables: Variables,
  reading: Reading = {},
): Shown<Result> {
  const [wholeOf, setWholeOf] = useState<string>();
  const asked = JSON.stringify(variables);
  const isWhole = wholeOf === asked;
  const query = useRead(document, isWhole ? { ...variables, characters: null } : variables, {
    ...reading,
    smooth: reading.smooth || isWhole,
  });
  const isCut = useMemo(() => holdsCut(query.data), [query.data]);
  return { ...query, loadRest: isCut && !isWhole ? () => setWholeOf(asked) : undefined };
}

/** Says that some of these queries' values are cut short, if any are. */
export function Rest({ of }: { of: { loadRest?: () => void }[] }) {
  if (!of.some((query) => query.loadRest)) return null;
  const load = () => {
    for (const query of of) query.loadRest?.();
  };
  return (
    <p className="muted">
      Very large values are cut short.{" "}
      <button type="button" className="link" onClick={load}>
        Load them whole
      </button>
    </p>
  );
}

function holdsCut(value: unknown): boolean {
  if (typeof value === "string") return value.endsWith(")") && CUT.test(value.slice(-60));
  return typeof value === "object" && value !== null && Object.values(value).some(holdsCut);
}
