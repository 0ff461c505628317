import { useState } from "react";
import { CallAtDocument } from "../../generated/graphql";
import { Failure } from "../parts/Failure";
import { Loaded } from "../parts/Feedback";
import { Part } from "../parts/Part";
import { Status } from "../parts/Status";
import { duration } from "../parts/words";
import { useRead } from "../server/cache";
import type { Chosen } from "./chosen";

/** Each attempt of a call that took several. An earlier one's error is loaded when asked for. */
export function Attempts({ chosen: { branch, row } }: { chosen: Chosen }) {
  const attempts = row.spans.filter(({ kind }) => kind === "WORK");
  if (attempts.length < 2) return null;
  return (
    <Part title="Attempts">
      <ol className="attempts" start={row.attempts - attempts.length + 1}>
        {attempts.map(({ sequence, status, startedAt, endedAt, error }) => (
          <li key={sequence}>
            <Status status={status} />{" "}
            <span className="muted">
              {endedAt && duration(Date.parse(endedAt) - Date.parse(startedAt))}
            </span>
            {error && <Cause branch={branch.id} at={sequence} brief={error} />}
          </li>
        ))}
      </ol>
    </Part>
  );
}

function Cause({ branch, at, brief }: { branch: string; at: number; brief: string }) {
  const [enabled, setEnabled] = useState(false);
  const found = useRead(CallAtDocument, { branch, at }, { enabled });
  return (
    <details onToggle={() => setEnabled(true)}>
      <summary className="clipped">{brief}</summary>
      {enabled && (
        <Loaded query={found}>{(one) => <Failure open error={one.branch?.callAt?.error} />}</Loaded>
      )}
    </details>
  );
}
