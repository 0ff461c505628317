import { useEffect, useId, useRef } from "react";
import { ActionForm, type ActionFormProps } from "./ActionForm";

/** An `ActionForm` in front of the page. */
export function Dialog({ title, onClose, ...form }: ActionFormProps & { title: string }) {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useEffect(() => dialog.current?.showModal(), []);

  return (
    <dialog ref={dialog} className="dialog" aria-labelledby={titleId} onClose={onClose}>
      <ActionForm
        {...form}
        heading={
          <h2 id={titleId} className="clipped">
            {title}
          </h2>
        }
        onClose={() => dialog.current?.close()}
      />
    </dialog>
  );
}
