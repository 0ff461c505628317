import { GivenInputDocument, ResultDocument } from "../../generated/graphql";
import { EditButton } from "../actions/EditButton";
import { RUN_INPUT } from "../actions/edits";
import { Loaded } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { Scrolled } from "../parts/Scrolled";
import { Part } from "../run/EventDetail";
import type { Branch } from "../run/tree";
import { useRead } from "../server/cache";

/** What a workflow function was given and what it returned, wherever the cursor is. */
export function InputAndResult({ branch }: { branch: Branch }) {
  const isDone = branch.status === "COMPLETED";
  const given = useRead(GivenInputDocument, { branch: branch.id });
  const result = useRead(ResultDocument, { branch: branch.id }, { enabled: isDone });
  return (
    <section className="panel state" aria-label="Input and result">
      <header>
        <h2>Input and result</h2>
      </header>
      <Scrolled className="body stack">
        <Part title="Input of the run" action={<EditButton what="the input" {...RUN_INPUT} />}>
          <Loaded query={given}>{(found) => <JsonView value={found.branch?.input ?? {}} />}</Loaded>
        </Part>
        {isDone && (
          <Part title="Result of the run">
            <Loaded query={result}>
              {(found) => <JsonView value={found.operation?.result} />}
            </Loaded>
          </Part>
        )}
      </Scrolled>
    </section>
  );
}
