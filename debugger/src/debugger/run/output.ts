import { asObject, isObject, type JsonObject } from "../parts/json";
import type { Branch } from "./tree";

const WRITES = new Set([
  "_state_mapped",
  "_state_appended",
  "_state_spliced",
  "_state_removed",
  "_langgraph",
]);

/** Whether an event's data holds its output under `output`, as the engine's and calls' do. */
function filesOutput(data: unknown, branch: Branch): data is JsonObject {
  return isObject(data) && (branch.definitionId !== null || "_call" in data);
}

/** What a completion gave, without state writes and bookkeeping. Undefined if that is nothing. */
export function outputOf({ data }: { data: unknown }, branch: Branch): unknown {
  if (filesOutput(data, branch)) return asObject(data).output;
  if (!isObject(data)) return data;
  const rest = Object.entries(data).filter(([key]) => !WRITES.has(key));
  return rest.length ? Object.fromEntries(rest) : undefined;
}
