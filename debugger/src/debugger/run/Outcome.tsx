import { RotateCw } from "lucide-react";
import { RetryDocument, WaitingDocument } from "../../generated/graphql";
import { Question } from "../actions/Question";
import { Capped } from "../parts/Capped";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Failure } from "../parts/Failure";
import { Problem } from "../parts/Feedback";
import { asObject } from "../parts/json";
import { useAction } from "../server/action";
import { useRead } from "../server/cache";
import type { Branch } from "./tree";

interface Props {
  branch: Branch;
  /** Whether a failed call's traceback is in view already. */
  isExplained: boolean;
}

/** What the branch needs from a person now, wherever the cursor is: answers, or a retry. */
export function Outcome({ branch, isExplained }: Props) {
  const needsSomeone = ["AWAITING_INPUT", "PAUSED", "ERROR"].includes(branch.status);
  const { data, error } = useRead(
    WaitingDocument,
    { branch: branch.id },
    { live: true, enabled: needsSomeone },
  );
  if (!needsSomeone) return null;
  if (!data) return <Problem error={error} />;
  const questions = data.branch?.position.pendingInteractions ?? [];
  const failure = branch.status === "ERROR" ? data.operation?.error : null;
  const { moduleName } = asObject(failure);
  if (!questions.length && failure == null) return null;
  return (
    <div className="outcome stack">
      {failure != null && (
        <section className="panel failure" aria-label="Failure">
          <Failure error={failure} open={!isExplained}>
            {branch.definitionId && typeof moduleName === "string" && (
              <Retry branchId={branch.id} moduleName={moduleName} />
            )}
          </Failure>
        </section>
      )}
      {questions.length > 1 && <h2>{questions.length.toLocaleString()} questions are open</h2>}
      <Capped items={questions} most={10}>
        {(question) => (
          <Question key={`${branch.id} ${question.id}`} branch={branch} question={question} />
        )}
      </Capped>
    </div>
  );
}

export function Retry(input: { branchId: string; moduleName: string }) {
  const retry = useAction(RetryDocument);
  return (
    <div className="row wraps">
      <button type="button" disabled={retry.isPending} onClick={() => retry.mutate(input)}>
        <RotateCw /> Retry <span className="clipped">{input.moduleName.slice(-40)}</span>
      </button>
      <CopyAsGraphQL mutation={RetryDocument} input={input} />
      <Problem error={retry.error} />
    </div>
  );
}
