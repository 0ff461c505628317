import { X } from "lucide-react";
import type { ComponentProps, ReactNode } from "react";
import { Problem } from "./Feedback";

export interface ActionFormProps {
  /** Without these two it only shows something. */
  submit?: string;
  action?: { isPending: boolean; error: Error | null };
  /** Whether sending it cannot be undone. */
  destroys?: boolean;
  /** Left out while the form cannot be sent. */
  onSubmit?: () => void;
  onClose(): void;
  copy: ReactNode;
  children: ReactNode;
}

type Props = ActionFormProps & { heading: ReactNode } & Omit<ComponentProps<"form">, "action">;

/** A form that sends one mutation. */
export function ActionForm(props: Props) {
  const { heading, submit, destroys, action, onSubmit, onClose, copy, children, ...form } = props;
  return (
    <form
      {...form}
      onSubmit={(event) => {
        event.preventDefault();
        onSubmit?.();
      }}
    >
      {heading}
      <div className="stack">{children}</div>
      <Problem error={action?.error ?? null} />
      <footer className="row">
        {copy}
        <button type="button" className="push" onClick={onClose}>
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
  );
}
