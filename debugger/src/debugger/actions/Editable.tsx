import { Pencil } from "lucide-react";
import { type ReactNode, use } from "react";
import { Part } from "../parts/Part";
import { EditForm } from "./EditForm";
import { EditingContext, type Shown } from "./editing";
import "./actions.css";

/** Opens the form in the `Editable` that is given the same. */
export function EditButton(shown: Shown) {
  const editing = use(EditingContext);
  if (!editing || !shown.place) return null;
  const isOpen = editing.isOpen(shown);
  return (
    <button
      type="button"
      className="quiet edit"
      aria-label={`Edit ${shown.what}`}
      aria-expanded={isOpen}
      onClick={(event) => (isOpen ? editing.close() : editing.open(shown, event.currentTarget))}
    >
      <Pencil /> Edit
    </button>
  );
}

/** A value, or in its place the form that changes it. */
export function Editable({ children, ...shown }: Shown & { children: ReactNode }) {
  const editing = use(EditingContext);
  if (!shown.place || !editing?.isOpen(shown)) return children;
  return (
    <EditForm editing={editing} place={shown.place}>
      {children}
    </EditForm>
  );
}

export function EditablePart(props: Shown & { title: string; children: ReactNode }) {
  const { title, children, ...shown } = props;
  return (
    <Part title={title} action={<EditButton {...shown} />}>
      <Editable {...shown}>{children}</Editable>
    </Part>
  );
}
