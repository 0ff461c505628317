import { useState } from "react";
import { useLocation } from "wouter";
import { DefinitionDocumentDocument, StartWorkflowDocument } from "../../generated/graphql";
import { Check } from "../actions/Options";
import { type Answer, answerOf, SchemaFields } from "../actions/SchemaFields";
import { runAddress } from "../parts/address";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { useDraft } from "../parts/drafts";
import { Loaded } from "../parts/Feedback";
import { JsonEditor } from "../parts/JsonEditor";
import { asObject, parsed, pretty } from "../parts/json";
import { exampleOf, simplified } from "../parts/schemas";
import { useAction } from "../server/action";
import { useRead } from "../server/cache";
import { useDefinitions } from "../server/definitions";

export function StartDialog({ onClose }: { onClose(): void }) {
  const [, navigate] = useLocation();
  const definitions = useDefinitions();
  const [chosenKey, choose] = useState<string>();
  const chosen = definitions.data?.find(({ key }) => key === chosenKey) ?? definitions.data?.[0];
  // A definition saved meanwhile may come first in the list.
  if (chosen && chosenKey === undefined) choose(chosen.key);
  const source = useRead(
    DefinitionDocumentDocument,
    { id: chosen?.id ?? "" },
    { enabled: Boolean(chosen) },
  );
  const { inputSchema, description, modules } = asObject(source.data?.definition?.document);
  // A function's parameters may have defaults that its schema does not show, so a blank is left out.
  const hasForm = !modules && asObject(inputSchema).additionalProperties === false;
  const schema = simplified(inputSchema);
  const [answers, setAnswers] = useDraft("start form", () => new Map<string | undefined, Answer>());
  const answer = answers.get(chosen?.key);

  const [title, setTitle] = useState("");
  const [typedLabels, setLabels] = useState("");
  const labels = typedLabels.split(",").flatMap((one) => one.trim() || []);
  const [paused, setPaused] = useState(false);
  const [edits, setEdits] = useDraft("start", () => new Map<string | undefined, string>());
  const edit = (text: string) => setEdits(new Map(edits).set(chosen?.key, text));
  const text = edits.get(chosen?.key) ?? pretty(exampleOf(schema ?? { type: "object" }));
  const { value, problem } = hasForm ? answerOf(schema, answer) : parsed(text);
  const input =
    chosen && source.data && !problem && value !== undefined
      ? {
          definitionId: chosen.id,
          title: title || chosen.name,
          labels: labels.length ? labels : undefined,
          input: value,
          paused,
        }
      : undefined;
  const start = useAction(StartWorkflowDocument, ({ startWorkflow }) =>
    navigate(runAddress(startWorkflow.id), { replace: true }),
  );

  return (
    <Dialog
      title="Start a workflow"
      submit="Start"
      action={start}
      onSubmit={input && (() => start.mutate(input))}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={StartWorkflowDocument} input={input} />}
    >
      <Loaded query={definitions}>
        {(all) =>
          chosen ? (
            <>
              <label className="field">
                Definition
                <select
                  value={chosen.key}
                  onChange={(event) => choose(event.target.value)}
                  ref={focus}
                >
                  {all.map(({ id, key, label }) => (
                    <option key={id} value={key}>
                      {label}
                    </option>
                  ))}
                </select>
              </label>
              {typeof description === "string" && <p className="muted">{description}</p>}
              <label className="field">
                Title
                <input
                  value={title}
                  placeholder={chosen.name}
                  onChange={(event) => setTitle(event.target.value)}
                />
              </label>
              <label className="field">
                Labels, with commas between
                <input value={typedLabels} onChange={(event) => setLabels(event.target.value)} />
              </label>
              {hasForm ? (
                <SchemaFields
                  schema={schema}
                  label="Input"
                  answer={answer}
                  onChange={(given) => setAnswers(new Map(answers).set(chosen.key, given))}
                />
              ) : (
                <JsonEditor label="Input" text={text} problem={problem} onChange={edit} rows={8} />
              )}
              <Check
                label="Begin paused, to step through it"
                checked={paused}
                onChange={setPaused}
              />
            </>
          ) : (
            <p>
              You have no definitions yet. Serve your workflow functions with <code>--app</code>, or
              save a graph by running it once with <code>branchline run FILE</code>.
            </p>
          )
        }
      </Loaded>
    </Dialog>
  );
}

/** The dialog opens before the definitions have loaded, with its focus on Close. */
function focus(element: HTMLElement | null): void {
  element?.focus();
}
