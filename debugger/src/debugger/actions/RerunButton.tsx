import { ChevronDown, RefreshCw } from "lucide-react";
import { RerunDocument } from "../../generated/graphql";
import { setParameters } from "../parts/address";
import { Problem } from "../parts/Feedback";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { showBranch } from "./show";

export function rerunReason(branches: Branch[]): string {
  return `Rerun ${branches.filter((one) => one.reason?.startsWith("Rerun")).length + 1}`;
}

/** It asks nothing first, since the engine itself stops before it would repeat an effect. */
export function RerunButton({ branch, branches }: { branch: Branch; branches: Branch[] }) {
  const rerun = useAction(RerunDocument, (made) => showBranch(made.rerun.id));
  return (
    <span className="control split">
      <button
        type="button"
        title="Run again under today's code, and reuse what has not changed"
        onClick={({ detail: clicks }) =>
          clicks < 2 &&
          !rerun.isPending &&
          rerun.mutate({ branchId: branch.id, reason: rerunReason(branches) })
        }
        onBlur={() => rerun.error && rerun.reset()}
      >
        <RefreshCw /> Rerun
      </button>
      <button
        type="button"
        title="Rerun with a preview and options"
        onClick={() => setParameters({ do: "rerun" })}
      >
        <ChevronDown />
      </button>
      <Problem error={rerun.error} />
    </span>
  );
}
