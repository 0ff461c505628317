/** Form fields for a JSON Schema. The server judges the answer; these only make it easy to give. */

import { useId } from "react";
import { JsonEditor } from "../parts/JsonEditor";
import { asObject, asText, isExactNumber, isObject, type Parsed, parsed } from "../parts/json";

/** What has been typed or picked so far: text, the index of a choice, or an answer for each key. */
export type Answer = string | number | Map<string, Answer> | undefined;

const MOST_RADIO_BUTTONS = 8;

type Shape =
  | { kind: "choice"; choices: unknown[] }
  | { kind: "object"; fields: [string, unknown][]; required: unknown[] }
  | { kind: "text" | "number" | "json" | "anything" };

function shapeOf(schema: unknown): Shape {
  const { type, properties, required, enum: choices } = asObject(schema);
  if (Array.isArray(choices)) return { kind: "choice", choices };
  if (type === "boolean") return { kind: "choice", choices: [true, false] };
  if (isObject(properties))
    return {
      kind: "object",
      fields: Object.entries(properties),
      required: Array.isArray(required) ? required : [],
    };
  if (type === "string") return { kind: "text" };
  if (type === "number" || type === "integer") return { kind: "number" };
  return { kind: schema === undefined ? "anything" : "json" };
}

/** The value so far. It is undefined while nothing has been given. */
export function answerOf(schema: unknown, answer: Answer, isOptional = false): Parsed {
  const shape = shapeOf(schema);
  if (shape.kind === "object") {
    const parts = shape.fields.map(
      ([key, one]) =>
        [
          key,
          answerOf(
            one,
            answer instanceof Map ? answer.get(key) : undefined,
            !shape.required.includes(key),
          ),
        ] as const,
    );
    const problem = parts.find(([, part]) => part.problem)?.[1].problem;
    const given = parts.filter(([, part]) => part.value !== undefined);
    if (problem) return { problem };
    return {
      value:
        given.length || !(isOptional || shape.required.length)
          ? Object.fromEntries(given.map(([key, part]) => [key, part.value]))
          : undefined,
    };
  }
  if (shape.kind === "choice")
    return { value: typeof answer === "number" ? shape.choices[answer] : undefined };
  if (typeof answer !== "string" || answer === "") return { value: undefined };
  if (shape.kind === "text") return { value: answer };
  const read = parsed(answer);
  // With no schema, plain words are text. What starts as JSON has to be JSON.
  if (shape.kind === "anything" && read.problem && !/^\s*[[{"]/.test(answer))
    return { value: answer };
  const isNumber = typeof read.value === "number" || isExactNumber(read.value);
  return shape.kind === "number" && !isNumber ? { problem: "Enter a number." } : read;
}

interface Props {
  schema: unknown;
  label: string;
  answer: Answer;
  onChange(answer: Answer): void;
  nested?: boolean;
  /** What to call the choices, where they do not speak for themselves. */
  words?: Map<unknown, string>;
}

export function SchemaFields({ schema, label, answer, onChange, nested, words }: Props) {
  const shape = shapeOf(schema);
  const { description } = asObject(schema);
  const text = typeof answer === "string" ? answer : "";
  const { problem } = answerOf(schema, answer);
  const caption = typeof description === "string" ? `${label}: ${description}` : label;

  if (shape.kind === "object") {
    const answers = answer instanceof Map ? answer : new Map<string, Answer>();
    return (
      <fieldset className={nested ? "stack nested" : "stack"}>
        {nested && <legend>{caption}</legend>}
        {shape.fields.map(([key, one]) => (
          <SchemaFields
            key={key}
            nested
            schema={one}
            label={`${asText(asObject(one).title ?? key)}${shape.required.includes(key) ? "" : " (optional)"}`}
            answer={answers.get(key)}
            onChange={(given) => onChange(new Map(answers).set(key, given))}
          />
        ))}
      </fieldset>
    );
  }
  if (shape.kind === "choice")
    return (
      <Choices
        label={caption}
        showLabel={nested}
        choices={shape.choices}
        words={words}
        answer={answer}
        onChange={onChange}
      />
    );
  if (shape.kind === "json" || shape.kind === "anything") {
    const hint = shape.kind === "json" ? "as JSON" : "as text or JSON";
    return (
      <JsonEditor
        label={`${caption}, ${hint}`}
        text={text}
        problem={problem}
        rows={2}
        onChange={onChange}
      />
    );
  }
  return (
    <label className="field">
      {caption}
      <input
        value={text}
        inputMode={shape.kind === "number" ? "decimal" : "text"}
        onChange={(event) => onChange(event.target.value)}
      />
      {problem && <output className="red toned">{problem}</output>}
    </label>
  );
}

export function Choices(
  props: Pick<Props, "label" | "answer" | "onChange" | "words"> & {
    choices: unknown[];
    showLabel?: boolean;
  },
) {
  const name = useId();
  const words = props.choices.map(
    (choice) =>
      props.words?.get(choice) ??
      (typeof choice === "boolean" ? (choice ? "Yes" : "No") : asText(choice).slice(0, 500)),
  );
  if (words.length > MOST_RADIO_BUTTONS) {
    return (
      <label className="field">
        {props.label}
        <select
          value={typeof props.answer === "number" ? props.answer : ""}
          onChange={(event) => props.onChange(Number(event.target.value))}
        >
          <option value="" disabled>
            Choose one
          </option>
          {[...words.entries()].map(([index, word]) => (
            <option key={index} value={index}>
              {word}
            </option>
          ))}
        </select>
      </label>
    );
  }
  return (
    <fieldset className="choices row wraps" aria-label={props.label}>
      {props.showLabel && <legend>{props.label}</legend>}
      {[...words.entries()].map(([index, word]) => (
        <label key={index} className="row">
          <input
            type="radio"
            name={name}
            checked={props.answer === index}
            onChange={() => props.onChange(index)}
          />
          {word}
        </label>
      ))}
    </fieldset>
  );
}
