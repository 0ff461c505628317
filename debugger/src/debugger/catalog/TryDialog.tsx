import { useQuery } from "@tanstack/react-query";
import { Link } from "wouter";
import { JobOutcomeDocument, SubmitJobDocument } from "../../generated/graphql";
import { type Answer, answerOf, SchemaFields } from "../actions/SchemaFields";
import { runAddress } from "../parts/address";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { useDraft } from "../parts/drafts";
import { Failure } from "../parts/Failure";
import { Problem } from "../parts/Feedback";
import { JsonView } from "../parts/JsonView";
import { asObject, type Parsed, parsed } from "../parts/json";
import { simplified } from "../parts/schemas";
import { useAction } from "../server/action";
import { queryOf } from "../server/cache";
import { isPlainModel, type Tool } from "./entries";
import { refusals, TextField } from "./fields";

const POLL_MILLISECONDS = 300;

/** Calls a tool once, as a job, and shows what comes back. */
export function TryDialog({ tool, onClose }: { tool: Tool; onClose(): void }) {
  const schema = tool.inputSchema === null ? null : simplified(tool.inputSchema);
  const takesMessage = !schema && isPlainModel({ ...tool, outputSchema: null });
  const [answer, setAnswer] = useDraft<Answer>(`try ${tool.id} ${tool.updatedAt}`, () =>
    schema ? undefined : takesMessage ? "Say hello in one sentence." : "{}",
  );
  const text = typeof answer === "string" ? answer : "";
  const given: Parsed = schema
    ? answerOf(schema, answer)
    : takesMessage
      ? { value: { prompt: text } }
      : parsed(text);
  const input = given.problem ? undefined : { toolId: tool.id, input: given.value };

  const submit = useAction(SubmitJobDocument);
  const id = submit.data?.submitJob.id ?? "";
  const job = useQuery({
    ...queryOf(JobOutcomeDocument, { id }, true),
    enabled: id !== "",
    refetchInterval: ({ state }) => (hasEnded(state.data?.operation) ? false : POLL_MILLISECONDS),
  });
  const operation = job.data?.operation;
  const isRunning = id !== "" && !hasEnded(operation);
  const { at, action } = refusals(submit, ["input"]);
  const [problem] = tool.health.problems;

  return (
    <Dialog
      title={`Try ${tool.name}`}
      submit="Call it"
      action={action}
      onSubmit={input && (() => isRunning || submit.mutate(input))}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={SubmitJobDocument} input={input} />}
    >
      <Problem error={problem ? `${problem.reason} ${problem.suggestedAction}` : null} />
      {schema ? (
        <>
          <SchemaFields schema={schema} label="Input" answer={answer} onChange={setAnswer} />
          <Problem error={at("input") ?? null} />
        </>
      ) : (
        <TextField
          label={takesMessage ? "Message" : "Input, as JSON"}
          kind={takesMessage ? "lines" : "json"}
          hint="This is a real call, which the provider may charge for."
          required
          text={text}
          problem={given.problem}
          refusal={at("input")}
          onChange={setAnswer}
        />
      )}
      <section className="stack" aria-label="Reply" aria-live="polite">
        {isRunning && <p className="muted">Waiting for the reply…</p>}
        <Problem error={job.error} />
        <Failure error={operation?.error} />
        {operation?.status === "COMPLETED" && <Reply result={operation.result} />}
        {id && <Link href={runAddress(id)}>Open its run</Link>}
      </section>
    </Dialog>
  );
}

/** A job that has been deleted is null, and will not end either. */
function hasEnded(operation: { status: string } | null | undefined): boolean {
  return operation === null || operation?.status === "COMPLETED" || operation?.status === "FAILED";
}

function Reply({ result }: { result: unknown }) {
  const { text, ...rest } = asObject(result);
  const isText = typeof text === "string" && Object.keys(rest).length === 0;
  return (
    <div className="tool-reply">
      <JsonView value={isText ? text : result} />
    </div>
  );
}
