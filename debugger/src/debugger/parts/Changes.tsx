import type { ChangeFragment } from "../../generated/graphql";
import { Capped } from "./Capped";
import { JsonView } from "./JsonView";
import { sentence } from "./words";

const TONES = { ADDED: "green", REMOVED: "red" };

/** Values that differ, by path: one above the other, or with `sideBySide` in two columns. */
export function Changes({
  changes,
  sideBySide,
}: {
  changes: ChangeFragment[];
  sideBySide?: boolean;
}) {
  return (
    <div className={sideBySide ? "changes side-by-side" : "changes"}>
      <Capped items={changes} most={sideBySide ? 50 : 12}>
        {({ path, kind, before, after }) => (
          <div key={path} className="change">
            <div className="row path">
              <code>{path}</code>
              {kind !== "CHANGED" && <span className={`tag ${TONES[kind]}`}>{sentence(kind)}</span>}
            </div>
            {kind !== "ADDED" && (
              <del className="before">
                <JsonView value={before} levels={1} />
              </del>
            )}
            {kind !== "REMOVED" && (
              <ins className="after">
                <JsonView value={after} levels={1} />
              </ins>
            )}
          </div>
        )}
      </Capped>
    </div>
  );
}
