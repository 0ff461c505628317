import { GivenInputDocument, ResultDocument } from "../../generated/graphql";
import { EditablePart } from "../actions/Editable";
import { RUN_INPUT } from "../actions/edits";
import { Loaded } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { Part } from "../parts/Part";
import { useShown } from "../parts/Rest";
import { Scrolled } from "../parts/Scrolled";
import type { Branch } from "../run/tree";

export const INPUT = { what: "the input", place: RUN_INPUT };

/** What a workflow function was given and what it returned, wherever the cursor is. */
export function InputAndResult({ branch }: { branch: Branch }) {
  const isDone = branch.status === "COMPLETED";
  const given = useShown(GivenInputDocument, { branch: branch.id });
  const result = useShown(ResultDocument, { branch: branch.id }, { enabled: isDone });
  return (
    <section className="panel state" aria-label="Input and result">
      <header>
        <h2>Input and result</h2>
      </header>
      <Scrolled className="body stack">
        <EditablePart title="Input of the run" {...INPUT}>
          <Loaded query={given}>{(found) => <JsonView value={found.branch?.input ?? {}} />}</Loaded>
        </EditablePart>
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
