import { useState } from "react";

/** What has been typed and not sent. It outlasts its dialog or form, but not the page. */
export const drafts = new Map<string, unknown>();

/** The key is read once, so the component must be given a new React key when it changes. */
export function useDraft<T>(key: string, initial: () => T): [T, (value: T) => void] {
  const [value, setValue] = useState(() => (drafts.has(key) ? (drafts.get(key) as T) : initial()));
  function change(next: T) {
    drafts.set(key, next);
    setValue(next);
  }
  return [value, change];
}
