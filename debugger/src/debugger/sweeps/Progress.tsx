import { Trash2 } from "lucide-react";
import { useState } from "react";
import { useLocation } from "wouter";
import { DeleteWorkflowDocument, ResumeSweepDocument } from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { CANCEL, ControlButton, PAUSE, RESUME } from "../actions/Controls";
import { DeleteDialog } from "../deletion/DeleteDialog";
import { Problem } from "../parts/Feedback";
import { asNumber } from "../parts/json";
import { Status } from "../parts/Status";
import { counted, money } from "../parts/words";
import { useAction } from "../server/action";
import { isOver, type Sweep } from "./sweep";

const CANCEL_SWEEP = {
  ...CANCEL,
  label: "Cancel sweep",
  warning: "Cancel this sweep for good? The results so far are kept.",
};

/**
 * How far a sweep has got and what it has spent, with its owner's controls. A bisect gives its
 * `probes` instead, since the sweep's figures leave out their samples.
 */
export function Progress({ sweep, probes }: { sweep: Sweep; probes?: number }) {
  const { workflow, status, cost, maxCost, pauseReason } = sweep;
  const [, navigate] = useLocation();
  const [isDeleting, setDeleting] = useState(false);
  const isOwn = workflow.ownerId === userOf(currentToken());
  const input = { branchId: workflow.currentBranchId };
  const hasSaved = cost.saved === null || asNumber(cost.saved) > 0;
  return (
    <section className="panel progress" aria-label="Progress">
      <header>
        <Status status={status} />
        {probes !== undefined ? (
          <span>{counted(probes, "probe")}</span>
        ) : (
          <>
            {!isOver(sweep) && <ProgressBar sweep={sweep} />}
            <span>
              {!isOver(sweep) && `${(sweep.samples - sweep.pending).toLocaleString()} of `}
              {counted(sweep.samples, "sample")} of {counted(sweep.runs, "run")}
            </span>
          </>
        )}
        <span>
          <strong>Spent {money(cost.spent, cost.spentAtLeast)}</strong>
          {maxCost !== null && ` of ${money(maxCost)}`}
          {hasSaved && `, saved ${money(cost.saved, cost.savedAtLeast)} by reuse`}
        </span>
        <span className="push" />
        {!isOwn && <span className="tag">Shared by {workflow.ownerId}, for reading</span>}
        {isOwn && !isOver(sweep) && (
          <>
            <ControlButton control={status === "PAUSED" ? RESUME : PAUSE} input={input} />
            <ControlButton control={CANCEL_SWEEP} input={input} />
          </>
        )}
        {isOwn && (
          <button type="button" className="quiet" title="Delete" onClick={() => setDeleting(true)}>
            <Trash2 />
          </button>
        )}
      </header>
      {status === "PAUSED" && pauseReason && (
        <div className="row wraps paused amber toned">
          <p role="status">{pauseReason}</p>
          {isOwn && maxCost !== null && <NewLimit {...input} />}
        </div>
      )}
      {isDeleting && (
        <DeleteDialog
          title="Delete this sweep"
          id={sweep.id}
          mutation={DeleteWorkflowDocument}
          onDone={() => navigate("/sweeps", { replace: true })}
          onClose={() => setDeleting(false)}
        />
      )}
    </section>
  );
}

function NewLimit({ branchId }: { branchId: string }) {
  const [typed, setTyped] = useState("");
  const resume = useAction(ResumeSweepDocument);
  return (
    <form
      className="row wraps push"
      onSubmit={(event) => {
        event.preventDefault();
        resume.mutate({ branchId, maxCost: Number(typed) });
      }}
    >
      <label className="row">
        New limit, in dollars
        <input
          required
          type="number"
          min={0}
          step="any"
          value={typed}
          onChange={(event) => setTyped(event.target.value)}
        />
      </label>
      <button type="submit" className="primary">
        Resume with it
      </button>
      <button type="button" onClick={() => resume.mutate({ branchId, maxCost: null })}>
        Resume with no limit
      </button>
      <Problem error={resume.error} />
    </form>
  );
}

export function ProgressBar({ sweep: { samples, pending } }: { sweep: Sweep }) {
  return <progress aria-label="Samples done" max={samples} value={samples - pending} />;
}
