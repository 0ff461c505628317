import { useMemo } from "react";
import { type Change, Changes } from "../parts/Changes";
import { counted } from "../parts/words";
import { changesBetween, isIncidental } from "./values";

/** Changes in their order, with those of ids, times and token counts folded away below. */
export function Differences({ changes }: { changes: Change[] }) {
  const { true: incidental = [], false: main = [] } = Object.groupBy(
    changes,
    (one) => `${isIncidental(one)}`,
  );
  return (
    <>
      {main.length > 0 && <Changes changes={main} sideBySide />}
      {incidental.length > 0 && (
        <details className="incidental">
          <summary className="muted">
            {main.length ? "And" : "Only"} {counted(incidental.length, "difference")} in ids, times
            and token counts
          </summary>
          <Changes changes={incidental} sideBySide />
        </details>
      )}
    </>
  );
}

export function ValueDifferences({ before, after }: { before: unknown; after: unknown }) {
  const changes = useMemo(() => changesBetween(before, after), [before, after]);
  if (!changes.length)
    return <p className="muted">The values are equal. Their keys' order or their types differ.</p>;
  return <Differences changes={changes} />;
}
