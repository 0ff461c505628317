import { TriangleAlert } from "lucide-react";
import type { ReactNode } from "react";
import { Rest } from "./Rest";

export function Problem({ error, retry }: { error: Error | string | null; retry?: () => void }) {
  if (!error) return null;
  return (
    <div className="problem" role="alert">
      <TriangleAlert />
      <span>{typeof error === "string" ? error : error.message}</span>
      {retry && (
        <button type="button" className="push" onClick={retry}>
          Try again
        </button>
      )}
    </div>
  );
}

interface Props<Data> {
  query: { data: Data | undefined; error: Error | null; refetch(): unknown; loadRest?: () => void };
  children(data: Data): ReactNode;
}

/** What a query answered, or else that it is loading or why it failed. */
export function Loaded<Data>({ query, children }: Props<Data>) {
  if (query.data !== undefined)
    return (
      <>
        <Rest of={[query]} />
        {children(query.data)}
      </>
    );
  if (query.error) return <Problem error={query.error} retry={() => query.refetch()} />;
  return <Loading />;
}

export function Loading() {
  return (
    <p className="note loading" aria-busy>
      Loading…
    </p>
  );
}
