/** Fields for a value that exists, by its own shape. A schema adds choices and hints. */

import { Plus, X } from "lucide-react";
import { type ReactNode, useId, useState } from "react";
import { Capped } from "../parts/Capped";
import { JsonEditor } from "../parts/JsonEditor";
import { asObject, isObject, type JsonObject, parsed } from "../parts/json";
import { exampleOf, schemaAt } from "../parts/schemas";
import { counted } from "../parts/words";
import { bookkeepingOf } from "./bookkeeping";
import { Choices } from "./SchemaFields";
import { Encoded, isNumber, isSame, type Reading, Typed } from "./typed";

// More than this would make typing slow.
export const LARGEST_EDITED = 200_000;
const LARGEST_UNFOLDED = 20_000;
const LAST_ITEMS_SHOWN = 4;
const CAPTIONS = new Map([
  ["_state_mapped", "Sets in the state"],
  ["_state_appended", "Appends in the state"],
  ["_state_removed", "Removes from the state"],
]);

interface Props<Value = unknown> {
  label: string;
  value: Value;
  schema?: unknown;
  onChange(value: unknown): void;
  /** A button that goes at the end of its first line. */
  remove?: ReactNode;
  /** Whether what is around it already shows its label. */
  bare?: boolean;
}

export function ValueFields(props: Props) {
  const { label, value, schema, onChange, remove } = props;
  const { enum: choices, type } = asObject(schema);
  const chosen = Array.isArray(choices) ? choices.findIndex((one) => isSame(one, value)) : -1;
  if (Array.isArray(choices) && chosen >= 0) {
    return (
      <Line {...props}>
        {() => (
          <Choices
            label={label}
            choices={choices}
            answer={chosen}
            onChange={(index) => onChange(choices[Number(index)])}
          />
        )}
      </Line>
    );
  }
  if (value instanceof Typed && value.as === "json") {
    return (
      <JsonEditor
        label={label}
        text={value.text}
        problem={value.read().problem}
        rows={Math.min(value.text.split("\n").length + 1, 14)}
        onChange={(text) => onChange(new Typed(text, "json"))}
      />
    );
  }
  if (value instanceof Typed) return <TextField {...props} value={value} />;
  const encoded = value instanceof Encoded ? value : encodedIn(value);
  if (encoded) {
    const change = (inner: unknown) => onChange(new Encoded(inner, encoded.original));
    return <ValueFields {...props} value={encoded.inner} schema={undefined} onChange={change} />;
  }
  if (Array.isArray(value) || isObject(value)) {
    return (
      <Group {...props}>
        {Array.isArray(value) ? (
          <Items {...props} value={value} />
        ) : (
          <Members {...props} value={value} />
        )}
      </Group>
    );
  }
  if (typeof value === "boolean") {
    return (
      <Line {...props}>
        {(id) => (
          <input id={id} type="checkbox" checked={value} onChange={() => onChange(!value)} />
        )}
      </Line>
    );
  }
  if (typeof value === "string" && value.length > LARGEST_EDITED) {
    return (
      <div className="value-line">
        <span className="caption">{label}</span>
        <button type="button" className="link" onClick={() => onChange(new Typed(value, "text"))}>
          Edit its {counted(value.length, "character")}
        </button>
        {remove}
      </div>
    );
  }
  if (typeof value === "string") return <TextField {...props} value={new Typed(value, "text")} />;
  if (isNumber(value))
    return <TextField {...props} value={new Typed(JSON.stringify(value), "number")} />;
  const as: Reading = type === "string" || label === "content" ? "text" : "anything";
  return <TextField {...props} value={new Typed("", as)} isNull />;
}

function encodedIn(value: unknown): Encoded | undefined {
  if (
    typeof value !== "string" ||
    value.length > LARGEST_EDITED ||
    !/^(\{\s*"|\[\s*[{"])/.test(value)
  )
    return undefined;
  const read = parsed(value);
  return read.problem ? undefined : new Encoded(read.value, value);
}

function Line(props: Props & { children(id: string): ReactNode }) {
  const id = useId();
  const { description } = asObject(props.schema);
  return (
    <div className={props.bare ? "value-line bare" : "value-line"}>
      <label className="caption" htmlFor={id}>
        {props.label || '""'}
      </label>
      <div className="field">
        {props.children(id)}
        {typeof description === "string" && <small className="muted">{description}</small>}
      </div>
      {props.remove}
    </div>
  );
}

function TextField(props: Props<Typed> & { isNull?: boolean }) {
  const { text, as } = props.value;
  const { problem } = props.value.read();
  // A text area gives back every line's end as \n.
  const [hasReturns] = useState(() => text.includes("\r\n") && !/(?<!\r)\n/.test(text));
  const shared = {
    value: text,
    "aria-invalid": Boolean(problem),
    onChange: ({ target: { value } }: { target: { value: string } }) =>
      props.onChange(new Typed(hasReturns ? value.replaceAll("\n", "\r\n") : value, as)),
  };
  return (
    <Line {...props}>
      {(id) => (
        <>
          {as === "number" ? (
            <input id={id} inputMode="decimal" {...shared} />
          ) : (
            <textarea
              id={id}
              className="prose"
              rows={Math.min(
                Math.ceil(text.length / 80 + 0.01) + text.split("\n", 12).length - 1,
                12,
              )}
              placeholder={as === "anything" ? "null" : props.isNull ? "none" : undefined}
              {...shared}
            />
          )}
          {problem && <output className="red toned">{problem}</output>}
        </>
      )}
    </Line>
  );
}

function Group({ label, value, remove, bare, children }: Props & { children: ReactNode }) {
  const [isFolded, setFolded] = useState(
    () => !bare && JSON.stringify(value).length > LARGEST_UNFOLDED,
  );
  return (
    <fieldset className={bare ? "value-group bare" : "value-group"} aria-label={label}>
      {!bare && (
        <div className="row">
          <span className="caption">{label || '""'}</span>
          {isFolded && (
            <button type="button" className="link" onClick={() => setFolded(false)}>
              Show{" "}
              {counted(
                Object.keys(value as object).length,
                Array.isArray(value) ? "item" : "field",
              )}
            </button>
          )}
          <span className="push" />
          {remove}
        </div>
      )}
      {!isFolded && <div className="members">{children}</div>}
    </fieldset>
  );
}

function Items({ label, value, schema, onChange }: Props<unknown[]>) {
  const inner = schemaAt(schema, "0");
  const item = (one: unknown, index: number) => (
    <ValueFields
      key={index}
      label={`${label} ${index + 1}`}
      value={one}
      schema={inner}
      onChange={(given) => onChange(value.with(index, given))}
      remove={
        <Remove
          what={`${label} ${index + 1}`}
          onClick={() => onChange(value.toSpliced(index, 1))}
        />
      }
    />
  );
  const last = Math.max(value.length - LAST_ITEMS_SHOWN, 0);
  const blank = () => (inner ? exampleOf(inner) : blankLike(value.at(-1)));
  return (
    <>
      <Capped items={value.slice(0, last)} most={16}>
        {item}
      </Capped>
      {value.slice(last).map((one, index) => item(one, last + index))}
      <button type="button" className="link add" onClick={() => onChange([...value, blank()])}>
        <Plus /> Add to {label}
      </button>
    </>
  );
}

function Members({ label, value, schema, onChange }: Props<JsonObject>) {
  const [hidden] = useState(() => new Set(bookkeepingOf(value)));
  const [showsAll, setShowsAll] = useState(false);
  const { properties, required, additionalProperties } = asObject(schema);
  const keys = Object.keys(value);
  const kept = keys.filter((key) => hidden.has(key));
  const isPlain = showsAll || !kept.length;
  const missing = Object.keys(asObject(properties)).filter((key) => !Object.hasOwn(value, key));
  const add = (key: string) => onChange({ ...value, [key]: exampleOf(schemaAt(schema, key)) });
  const member = (key: string) => (
    <ValueFields
      key={key}
      label={CAPTIONS.get(key) ?? key}
      value={value[key]}
      schema={schemaAt(schema, key)}
      onChange={(given) => onChange({ ...value, [key]: given })}
      remove={
        isPlain &&
        !(Array.isArray(required) && required.includes(key)) && (
          <Remove
            what={key}
            onClick={() =>
              onChange(Object.fromEntries(Object.entries(value).filter(([one]) => one !== key)))
            }
          />
        )
      }
    />
  );
  return (
    <>
      <Capped items={keys.filter((key) => !hidden.has(key))}>{member}</Capped>
      {showsAll && kept.map(member)}
      <div className="row wraps adders">
        {kept.length > 0 && (
          <button
            type="button"
            className="link add"
            aria-expanded={showsAll}
            onClick={() => setShowsAll(!showsAll)}
          >
            {showsAll ? "Hide" : "Show"} {counted(kept.length, "other field")}
          </button>
        )}
        {isPlain &&
          missing.map((key) => (
            <button key={key} type="button" className="link add" onClick={() => add(key)}>
              <Plus /> Add {key}
            </button>
          ))}
        {isPlain && additionalProperties !== false && !properties && (
          <NewField to={label} taken={keys} onAdd={add} />
        )}
      </div>
    </>
  );
}

function NewField(props: { to: string; taken: string[]; onAdd(key: string): void }) {
  const [name, setName] = useState<string>();
  const isFree = name && !props.taken.includes(name);
  function add() {
    if (!isFree) return;
    props.onAdd(name);
    setName("");
  }
  if (name === undefined) {
    return (
      <button
        type="button"
        className="link add"
        title={`Add a field to ${props.to}`}
        onClick={() => setName("")}
      >
        <Plus /> Add a field
      </button>
    );
  }
  return (
    <>
      <input
        aria-label="New field's name"
        placeholder="Name"
        value={name}
        ref={focus}
        onChange={(event) => setName(event.target.value)}
        onKeyDown={(event) => {
          if (event.key !== "Enter") return;
          event.preventDefault();
          add();
        }}
      />
      <button type="button" disabled={!isFree} onClick={add}>
        Add
      </button>
    </>
  );
}

function focus(element: HTMLElement | null): void {
  element?.focus();
}

function Remove({ what, onClick }: { what: string; onClick(): void }) {
  return (
    <button type="button" className="quiet" title={`Remove ${what}`} onClick={onClick}>
      <X />
    </button>
  );
}

/** A new item has the shape of the one before it. A message leaves its ids behind. */
function blankLike(one: unknown): unknown {
  if (one instanceof Typed) return blankLike(one.read().value);
  if (one instanceof Encoded || typeof one === "string") return "";
  if (Array.isArray(one)) return [];
  if (!isObject(one)) return isNumber(one) ? 0 : typeof one === "boolean" ? false : null;
  if ("role" in one && "content" in one)
    return { ...("$type" in one && { $type: one.$type }), role: "user", content: "" };
  const isLabel = (key: string) => /^(\$.*|type|kind|part_kind)$/.test(key);
  if (one.$type === "object") return { ...one, value: blankLike(one.value) };
  return Object.fromEntries(
    Object.entries(one).map(([key, inner]) => [key, isLabel(key) ? inner : blankLike(inner)]),
  );
}
