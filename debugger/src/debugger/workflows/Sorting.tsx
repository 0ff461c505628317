import { ArrowDown, ArrowUp } from "lucide-react";
import type { SortOrder, WorkflowSort } from "../../generated/graphql";
import { setParameters } from "../parts/address";

const SORTS = {
  updated: "UPDATED_AT",
  created: "CREATED_AT",
  title: "TITLE",
  duration: "DURATION",
  cost: "COST",
} as const satisfies Record<string, WorkflowSort>;

type Sort = keyof typeof SORTS;
type Sorting = { sortBy: WorkflowSort; sortOrder: SortOrder };

export function sortingIn(parameters: URLSearchParams): Sorting {
  const chosen = Object.entries(SORTS).find(([name]) => name === parameters.get("sort"));
  return {
    sortBy: chosen?.[1] ?? SORTS.updated,
    sortOrder: parameters.get("order") === "asc" ? "ASC" : "DESC",
  };
}

/** A column's heading, which sorts by it, and the other way when pressed again. */
export function SortedBy({ sort, name, now }: { sort: Sort; name: string; now: Sorting }) {
  const isChosen = now.sortBy === SORTS[sort];
  const isRising = now.sortOrder === "ASC";
  const willRise = isChosen ? !isRising : sort === "title";
  return (
    <th aria-sort={isChosen ? (isRising ? "ascending" : "descending") : undefined}>
      <button type="button" onClick={() => setParameters({ sort, order: willRise ? "asc" : null })}>
        {name}
        {isChosen && (isRising ? <ArrowUp /> : <ArrowDown />)}
      </button>
    </th>
  );
}
