import { useMemo } from "react";
import { useDraft } from "../parts/drafts";
import { pretty } from "../parts/json";
import { isSame, settled, Typed } from "./typed";
import { ValueFields } from "./ValueFields";
import "./actions.css";

/** An edit of a value, which is kept under `key` until the page is reloaded. */
export function useValueEdit(key: string, original: unknown) {
  const [edit, setEdit] = useDraft<{ draft: unknown } | undefined>(key, () => undefined);
  const { value, problem, isChanged } = useMemo(() => {
    const read = edit ? settled(edit.draft) : { value: original, problem: undefined };
    return { ...read, isChanged: !read.problem && !isSame(read.value, original) };
  }, [edit, original]);
  const form = {
    value: edit ? edit.draft : original,
    onChange: (draft: unknown) => setEdit({ draft }),
  };
  return { value, problem, isChanged, form };
}

interface Props {
  label: string;
  value: unknown;
  schema?: unknown;
  onChange(value: unknown): void;
}

/** A form for any JSON value, with the JSON itself one click away. */
export function ValueForm(props: Props) {
  const { label, value, onChange } = props;
  const isJson = value instanceof Typed && value.as === "json";
  const read = settled(value);
  return (
    // biome-ignore lint/a11y/noStaticElementInteractions: a shortcut for the fields inside it
    <div
      className="value-form"
      onKeyDown={(event) => {
        if (event.key === "Enter" && (event.ctrlKey || event.metaKey))
          event.currentTarget.closest("form")?.requestSubmit();
      }}
    >
      {!isJson && <p aria-hidden>{label}</p>}
      <ValueFields {...props} bare />
      <button
        type="button"
        className="link as-json"
        disabled={Boolean(read.problem)}
        onClick={() => onChange(isJson ? read.value : new Typed(pretty(read.value), "json"))}
      >
        {isJson ? "Edit as a form" : "Edit as JSON"}
      </button>
    </div>
  );
}
