import { MessageCircleQuestion } from "lucide-react";
import { useId } from "react";
import { RecordEventsDocument, RespondDocument, type WaitingQuery } from "../../generated/graphql";
import { useIsFunction } from "../graph/definition";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { useDraft } from "../parts/drafts";
import { Problem } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { asObject, isObject, type JsonObject } from "../parts/json";
import { Part } from "../parts/Part";
import { simplified } from "../parts/schemas";
import { placeOf } from "../parts/words";
import { isOfThread } from "../run/threads";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { type Answer, answerOf, SchemaFields } from "./SchemaFields";

type Interaction = NonNullable<WaitingQuery["branch"]>["position"]["pendingInteractions"][number];

const EFFECT_ANSWERS = new Map<unknown, string>([
  [true, "Make the new call"],
  [false, "Fail it"],
  ["keep", "Keep the earlier result"],
]);

/** An open question, as a form built from its options or its schema. */
export function Question({ branch, question }: { branch: Branch; question: Interaction }) {
  const data = asObject(question.data);
  const schema =
    Array.isArray(data.options) && data.options.length
      ? { enum: data.options }
      : simplified(data.schema);
  const isFunction = useIsFunction(branch);
  const confirms = branch.definitionId && isObject(data.confirms) ? data.confirms : undefined;
  const earlier = confirms?.deleted || confirms?.held ? undefined : confirms;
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
  const responds = branch.definitionId !== null || isOfThread(data);
  const action = responds ? respond : record;

  return (
    <form
      className="panel question"
      aria-labelledby={titleId}
      onSubmit={(event) => {
        event.preventDefault();
        if (responds) respond.mutate(response);
        else record.mutate(recording);
      }}
    >
      <div className="row asked amber">
        <MessageCircleQuestion className="toned" />
        <h2 id={titleId}>
          {earlier
            ? `The effect ${moduleName} was called before. Call it again?`
            : typeof data.prompt === "string"
              ? data.prompt.slice(0, 4000)
              : "A question is open"}
        </h2>
        <span className="muted push clipped">
          {[moduleName, placeOf(data, isFunction)].filter(Boolean).join(isFunction ? " " : ", ")}
        </span>
      </div>
      {typeof data.prompt !== "string" && <JsonView value={data.prompt ?? question.data} />}
      {earlier && <BothCalls earlier={earlier} input={data.input} />}
      <SchemaFields
        schema={schema}
        label="Answer"
        words={earlier && EFFECT_ANSWERS}
        answer={typed}
        onChange={setTyped}
      />
      <Problem error={action.error} />
      <div className="row">
        <button type="submit" className="primary" disabled={!ready || action.isPending}>
          Answer
        </button>
        <CopyAsGraphQL
          mutation={responds ? RespondDocument : RecordEventsDocument}
          input={ready ? (responds ? response : recording) : undefined}
        />
      </div>
    </form>
  );
}

function BothCalls({ earlier, input }: { earlier: JsonObject; input: unknown }) {
  return (
    <div className="both-calls">
      <Part title="Earlier call">
        <JsonView value={earlier.input} />
      </Part>
      <Part title="New call">
        <JsonView value={input} />
      </Part>
      <Part title="Earlier result">
        {"output" in earlier ? (
          <JsonView value={earlier.output} />
        ) : (
          <p>It did not complete, but may have had its effect.</p>
        )}
      </Part>
    </div>
  );
}
