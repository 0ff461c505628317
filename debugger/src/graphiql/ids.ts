/** The ids that the examples have returned. They are kept in localStorage, as the tabs are. */

import { applyEdits, modify, parse } from "jsonc-parser";
import { PLACEHOLDERS } from "./examples";

const REMEMBERED = 20;

/** Remember each field of a result that is named like one of the examples' variables. */
export function rememberIds(result: unknown): void {
  if (typeof result !== "object" || result === null) return;
  for (const [name, value] of Object.entries(result)) {
    if (PLACEHOLDERS.has(name) && typeof value === "string") {
      const ids = [value, ...recall(name).filter((id) => id !== value)].slice(0, REMEMBERED);
      localStorage.setItem(storageKey(name), ids.join(" "));
    } else {
      rememberIds(value);
    }
  }
}

/** Put the newest ids over placeholders and older ones. An id that the user chose stays. */
export function fillIds(variables: string): string {
  const values = parse(variables) ?? {};
  for (const [name, placeholder] of PLACEHOLDERS) {
    const [newest, ...older] = recall(name);
    if (newest && [placeholder, ...older].includes(values[name])) {
      variables = applyEdits(variables, modify(variables, [name], newest, {}));
    }
  }
  return variables;
}

function recall(name: string): string[] {
  return localStorage.getItem(storageKey(name))?.split(" ") ?? [];
}

function storageKey(name: string): string {
  return `branchline:example:${name}`;
}
