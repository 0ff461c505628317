import { Fragment, useMemo } from "react";
import type { ChangeFragment } from "../../generated/graphql";
import { Capped } from "./Capped";
import { ChangedText } from "./ChangedText";
import { JsonView } from "./JsonView";
import { wordDiff } from "./wordDiff";
import { sentence } from "./words";

const TONES = { ADDED: "green", REMOVED: "red" };

/** `role` is that of the message that the value is in. */
export type Change = ChangeFragment & { role?: string };

/** Values that differ, in the order given: one above the other, or with `sideBySide` in two columns. */
export function Changes({ changes, sideBySide }: { changes: Change[]; sideBySide?: boolean }) {
  return (
    <div className={sideBySide ? "changes side-by-side" : "changes"}>
      <Capped items={changes} most={sideBySide ? 50 : 12}>
        {(change, at) => <OneChange key={`${at} ${change.path}`} {...change} />}
      </Capped>
    </div>
  );
}

function OneChange({ path, role, kind, before, after }: Change) {
  const pieces = useMemo(
    () => typeof before === "string" && typeof after === "string" && wordDiff(before, after),
    [before, after],
  );
  return (
    <div className="change">
      <div className="row path">
        <code>
          {[...path.split(/(?=\/)/).entries()].map(([at, step]) => (
            <Fragment key={at}>
              {step}
              <wbr />
            </Fragment>
          ))}
        </code>
        {role && <span className="tag">{role.slice(0, 24)}</span>}
        {kind !== "CHANGED" && <span className={`tag ${TONES[kind]}`}>{sentence(kind)}</span>}
      </div>
      {kind !== "ADDED" && (
        <del className="before">
          {pieces ? (
            <ChangedText pieces={pieces} own="removed" />
          ) : (
            <JsonView value={before} levels={1} />
          )}
        </del>
      )}
      {kind !== "REMOVED" && (
        <ins className="after">
          {pieces ? (
            <ChangedText pieces={pieces} own="added" />
          ) : (
            <JsonView value={after} levels={1} />
          )}
        </ins>
      )}
    </div>
  );
}
