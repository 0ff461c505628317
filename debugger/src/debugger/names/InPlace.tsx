import { Check, X } from "lucide-react";
import { type ReactNode, useEffect, useRef, useState } from "react";
import { Problem } from "../parts/Feedback";
import "./names.css";

interface Props {
  /** What the button that opens the field does, and what it shows. */
  verb: string;
  icon: ReactNode;
  /** What the field is called. */
  noun: string;
  text: string;
  placeholder?: string;
  error: Error | null;
  /** Given trimmed text that differs from the old. The field stays open if this fails. */
  save(text: string): Promise<unknown>;
  onClose(): void;
  /** What the field takes the place of. */
  children?: ReactNode;
}

/** A button that becomes a field. Enter saves, Escape gives up, and the focus goes back. */
export function InPlace(props: Props) {
  const [draft, setDraft] = useState<string>();
  const isOpen = draft !== undefined;
  const field = useRef<HTMLInputElement>(null);
  const opener = useRef<HTMLButtonElement>(null);
  const wasOpen = useRef(false);
  const isSaving = useRef(false);

  useEffect(() => {
    if (isOpen) {
      field.current?.focus();
      field.current?.select();
    } else if (wasOpen.current && document.activeElement === document.body) opener.current?.focus();
    wasOpen.current = isOpen;
  }, [isOpen]);

  function close() {
    setDraft(undefined);
    props.onClose();
  }

  function submit(text: string) {
    if (isSaving.current) return;
    if (text === props.text) return close();
    isSaving.current = true;
    props
      .save(text)
      .then(close, () => field.current?.focus())
      .finally(() => {
        isSaving.current = false;
      });
  }

  if (!isOpen) {
    return (
      <>
        {props.children}
        <button
          type="button"
          className="quiet"
          ref={opener}
          title={props.verb}
          aria-label={props.verb}
          onClick={() => setDraft(props.text)}
        >
          {props.icon}
        </button>
      </>
    );
  }
  return (
    <form
      className="in-place"
      onSubmit={(event) => {
        event.preventDefault();
        submit(draft.trim());
      }}
      onKeyDown={(event) => event.key === "Escape" && !event.nativeEvent.isComposing && close()}
    >
      <input
        ref={field}
        aria-label={props.noun}
        aria-invalid={Boolean(props.error)}
        placeholder={props.placeholder}
        value={draft}
        onChange={(event) => setDraft(event.target.value)}
      />
      <button type="submit" className="quiet" title="Save (Enter)" aria-label="Save">
        <Check />
      </button>
      <button
        type="button"
        className="quiet"
        title="Discard (Escape)"
        aria-label="Discard"
        onClick={close}
      >
        <X />
      </button>
      {/* The API's name for the field says nothing beside the field itself. */}
      <Problem error={props.error?.message.replace(/^[\w[\]]+: /, "") ?? null} />
    </form>
  );
}
