import { MessageCircleQuestion } from "lucide-react";
import { useId } from "react";
import { RecordEventsDocument, RespondDocument, type WaitingQuery } from "../../generated/graphql";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { useDraft } from "../parts/drafts";
import { Problem } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { asObject } from "../parts/json";
import { placeOf } from "../parts/words";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { type Answer, answerOf, SchemaFields } from "./SchemaFields";

type Interaction = NonNullable<WaitingQuery["branch"]>["position"]["pendingInteractions"][number];

/** An open question, as a form built from its options or its schema. */
export function Question({ branch, question }: { branch: Branch; question: Interaction }) {
  const data = asObject(question.data);
  const schema =
    Array.isArray(data.options) && data.options.length ? { enum: data.options } : data.schema;
  const [typed, setTyped] = useDraft<Answer>(`answer ${branch.id} ${question.id}`, () => undefined);
  const { value, problem } = answerOf(schema, typed);
  const ready = !problem && value !== undefined;
  const titleId = useId();

  const { id: interactionId, stepId, moduleName } = question;
  const response = { branchId: branch.id, interactionId, value };
  const recording = {
    branchId: branch.id,
    events: [
      { type: "INTERACTION_RESPONSE" as const, stepId, moduleName, data: { interactionId, value } },
    ],
  };
  const respond = useAction(RespondDocument);
  const record = useAction(RecordEventsDocument);
  const action = branch.definitionId ? respond : record;

  return (
    <form
      className="panel question"
      aria-labelledby={titleId}
      onSubmit={(event) => {
        event.preventDefault();
        if (branch.definitionId) respond.mutate(response);
        else record.mutate(recording);
      }}
    >
      <div className="row asked amber">
        <MessageCircleQuestion className="toned" />
        <h2 id={titleId}>
          {typeof data.prompt === "string" ? data.prompt.slice(0, 4000) : "A question is open"}
        </h2>
        <span className="muted push clipped">
          {[moduleName, placeOf(data)].filter(Boolean).join(", ")}
        </span>
      </div>
      {typeof data.prompt !== "string" && <JsonView value={data.prompt ?? question.data} />}
      <SchemaFields schema={schema} label="Answer" answer={typed} onChange={setTyped} />
      <Problem error={action.error} />
      <div className="row">
        <button type="submit" className="primary" disabled={!ready || action.isPending}>
          Answer
        </button>
        <CopyAsGraphQL
          mutation={branch.definitionId ? RespondDocument : RecordEventsDocument}
          input={ready ? (branch.definitionId ? response : recording) : undefined}
        />
      </div>
    </form>
  );
}
