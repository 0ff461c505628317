import { X } from "lucide-react";
import { type ReactNode, useEffect, useId, useRef } from "react";
import { Problem } from "./Feedback";

interface Props {
  title: string;
  /** Without these two it only shows something. */
  submit?: string;
  /** Whether sending it cannot be undone. */
  destroys?: boolean;
  action?: { isPending: boolean; error: Error | null };
  /** Left out while the form cannot be sent. */
  onSubmit?: () => void;
  onClose(): void;
  copy: ReactNode;
  children: ReactNode;
}

/** A form that sends one mutation. */
export function Dialog(props: Props) {
  const { title, submit, destroys, action, onSubmit, onClose, copy, children } = props;
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useEffect(() => dialog.current?.showModal(), []);

  return (
    <dialog ref={dialog} className="dialog" aria-labelledby={titleId} onClose={onClose}>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          onSubmit?.();
        }}
      >
        <h2 id={titleId} className="clipped">
          {title}
        </h2>
        <div className="stack">{children}</div>
        <Problem error={action?.error ?? null} />
        <footer className="row">
          {copy}
          <button type="button" className="push" onClick={() => dialog.current?.close()}>
            <X /> Close
          </button>
          {action && (
            <button
              type="submit"
              className={destroys ? "primary danger" : "primary"}
              disabled={!onSubmit || action.isPending}
            >
              {submit}
            </button>
          )}
        </footer>
      </form>
    </dialog>
  );
}
