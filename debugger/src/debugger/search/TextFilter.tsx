import { Search } from "lucide-react";
import { setParameters, useParameters } from "../parts/address";
import { useSettled } from "../parts/settled";
import "./search.css";

const LONGEST = 500;

/** The words to search for, once the typing has paused. */
export function useText(): string | null {
  return useSettled(useParameters().get("text")?.trim() ?? "", 250) || null;
}

export function TextFilter() {
  return (
    <label className="text-filter">
      <Search aria-hidden />
      <input
        type="search"
        aria-label="Words in a run"
        placeholder="Find words in your runs: messages, arguments, results, errors"
        maxLength={LONGEST}
        value={useParameters().get("text") ?? ""}
        onChange={(event) => setParameters({ text: event.target.value || null }, true)}
      />
    </label>
  );
}
