/** Fields that show the server's refusal of what they hold. */

import { type ReactNode, useEffect, useId, useRef } from "react";
import { Check } from "../actions/Options";
import { ServerError } from "../server/request";
import type { Setting, Typed } from "./settings";

/** Stands for a key in "Copy as GraphQL". */
export const KEY_PLACEHOLDER = "YOUR_KEY";

/** Gives a refusal to the field that it is about: the one of `paths` nearest to it. */
export function refusals(action: { isPending: boolean; error: Error | null }, paths: string[]) {
  const { error, isPending } = action;
  const field = (error instanceof ServerError && error.field) || "";
  const [path] = paths
    .filter((one) => field === one || field.startsWith(`${one}.`) || field.startsWith(`${one}[`))
    .toSorted((a, b) => b.length - a.length);
  // A field of JSON needs the path, to say where in it the fault is.
  const message = path === field ? error?.message.replace(`${field}: `, "") : error?.message;
  return {
    at: (one: string) => (one === path ? message : undefined),
    /** For the dialog, which shows what no field does. */
    action: { isPending, error: path ? null : error },
  };
}

interface Control {
  id: string;
  "aria-invalid": boolean;
  "aria-describedby": string;
}

interface FieldProps {
  label: string;
  hint?: ReactNode;
  /** The server's, which takes the focus. */
  refusal?: string;
  /** One that is found while typing. */
  problem?: string;
}

export function Field(props: FieldProps & { children(control: Control): ReactNode }) {
  const { label, hint, refusal, problem = refusal, children } = props;
  const id = useId();
  const field = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (!refusal) return;
    field.current?.closest("details")?.setAttribute("open", "");
    document.getElementById(id)?.focus();
  }, [refusal, id]);
  return (
    <div className="field" ref={field}>
      <label htmlFor={id}>{label}</label>
      {children({ id, "aria-invalid": Boolean(problem), "aria-describedby": `${id}-notes` })}
      <small id={`${id}-notes`} className={problem ? "red toned" : "muted"} aria-live="polite">
        {problem ?? hint}
      </small>
    </div>
  );
}

interface TextProps extends FieldProps {
  text: string;
  onChange(text: string): void;
  kind?: "lines" | "json" | "number";
  placeholder?: string;
  required?: boolean;
}

export function TextField({ text, onChange, kind, placeholder, required, ...field }: TextProps) {
  const shared = {
    value: text,
    placeholder,
    required,
    spellCheck: kind === "lines",
    autoComplete: "off",
    onChange: (event: { target: { value: string } }) => onChange(event.target.value),
  };
  return (
    <Field {...field}>
      {(control) =>
        kind === "lines" || kind === "json" ? (
          <textarea {...control} {...shared} rows={kind === "json" ? 3 : 2} />
        ) : (
          <input {...control} {...shared} inputMode={kind === "number" ? "numeric" : "text"} />
        )
      }
    </Field>
  );
}

/** React would write a controlled input's text into the page's markup, so this is not one. */
export function KeyField({ onChange, ...field }: FieldProps & { onChange(key: string): void }) {
  return (
    <Field hint="It is stored encrypted, and never shown again." {...field}>
      {(control) => (
        <input
          {...control}
          type="password"
          autoComplete="new-password"
          required
          onChange={(event) => onChange(event.target.value.trim())}
        />
      )}
    </Field>
  );
}

/** The fields of `settings`, whose object is at `path` in the mutation's input. */
export function SettingFields(props: {
  path: string;
  settings: Setting[];
  typed: Typed;
  refusalAt(path: string): string | undefined;
  onChange(typed: Typed): void;
}) {
  const { path, settings, typed, refusalAt, onChange } = props;
  return settings.map(({ key, kind, ...setting }) => {
    const text = typed.fields[key] ?? "";
    const change = (next: string) =>
      onChange({ ...typed, fields: { ...typed.fields, [key]: next } });
    return kind === "switch" ? (
      <Check
        key={key}
        label={setting.label}
        checked={text === "true"}
        onChange={(isOn) => change(isOn ? "true" : "")}
      />
    ) : (
      <TextField
        key={key}
        {...setting}
        kind={kind}
        text={text}
        refusal={refusalAt(`${path}.${key}`)}
        onChange={change}
      />
    );
  });
}

export function pathsOf(path: string, settings: Setting[]): string[] {
  const written = settings.filter(({ kind }) => kind !== "switch");
  return [path, ...written.map(({ key }) => `${path}.${key}`)];
}

export function MoreSettings({ children }: { children: ReactNode }) {
  return (
    <details className="more-settings">
      <summary className="muted">More settings</summary>
      <div className="stack">{children}</div>
    </details>
  );
}
