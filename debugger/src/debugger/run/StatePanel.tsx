import { type UseQueryResult, useMutation } from "@tanstack/react-query";
import { BlameDocument, type SnapshotQuery } from "../../generated/graphql";
import { Capped } from "../parts/Capped";
import { Loaded, Problem } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { asObject } from "../parts/json";
import { Scrolled } from "../parts/Scrolled";
import { request } from "../server/request";
import type { Cursor } from "./cursor";
import type { Branch } from "./tree";

interface Props {
  branch: Branch;
  snapshot: UseQueryResult<SnapshotQuery>;
  /** The sequence of the snapshot. */
  at: number;
  cursor: Cursor;
}

export function StatePanel({ branch, snapshot, at, cursor }: Props) {
  const blame = useMutation({
    mutationFn: (key: string) => request(BlameDocument, { branch: branch.id, key, at }),
    onSuccess: (found) => cursor.move(found.branch?.blame?.sequence ?? at),
  });

  return (
    <section className="panel state" aria-label="State" aria-busy={snapshot.isPlaceholderData}>
      <header>
        <h2>State</h2>
        <span className="muted push">Choose a key to see what wrote it</span>
      </header>
      <Scrolled className="body">
        <Problem error={blame.error} />
        <Loaded query={snapshot}>
          {({ branch: found, diff }) => {
            const entries = Object.entries(asObject(found?.state));
            const changed = new Set(diff.changes.map(({ path }) => topKey(path)));
            if (!entries.length) return <p className="muted">The state is empty here.</p>;
            return (
              <Capped items={entries} most={100}>
                {([key, value]) => (
                  <div key={key} className={changed.has(key) ? "entry changed" : "entry"}>
                    <button
                      type="button"
                      className="link"
                      title="Go to the event that wrote it"
                      onClick={() => blame.mutate(key)}
                    >
                      {key || '""'}
                    </button>
                    {changed.has(key) && <span className="tag amber">just changed</span>}
                    <div className="value">
                      <JsonView value={value} levels={1} />
                    </div>
                  </div>
                )}
              </Capped>
            );
          }}
        </Loaded>
      </Scrolled>
    </section>
  );
}

function topKey(pointer: string): string {
  return (pointer.split("/")[1] ?? "").replaceAll("~1", "/").replaceAll("~0", "~");
}
