import { useState } from "react";
import "./names.css";

/** The name of a branch that a dialog is about to make, and the field that sets it. */
export function useNewName() {
  const [text, setText] = useState("");
  const nameField = (
    <label className="field">
      Name, if you want one
      <input value={text} onChange={(event) => setText(event.target.value)} />
    </label>
  );
  return { name: text.trim() || undefined, nameField };
}
