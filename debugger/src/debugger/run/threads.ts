import { asObject, isObject, type JsonObject } from "../parts/json";

export const MOST_EVENTS_A_SUPERSTEP = 200;

/** Whether it is a LangGraph thread: recorded, but carried on by an engine that has its graph. */
export function isThread(workflow: { metadata: unknown }): boolean {
  return "langgraph" in asObject(workflow.metadata);
}

/** Whether the saver of such a thread recorded this event data. */
export function isOfThread(data: unknown): boolean {
  return "_langgraph" in asObject(data);
}

interface Recorded {
  sequence: number;
  type: string;
  moduleName: string | null;
  data: unknown;
}

/** Where a node handed in its writes, if that was before it completed. With those it is not rerun. */
export function writesBefore(completion: Recorded, earlier: Recorded[]): number | undefined {
  const found = earlier.findLast(
    (one) =>
      one.sequence < completion.sequence &&
      (isTopCheckpoint(one) ||
        (one.type === "MODULE_PROGRESS" && one.moduleName === completion.moduleName)),
  );
  return found?.type === "MODULE_PROGRESS" ? found.sequence : undefined;
}

/** The event with the writes of the top graph's task that completed. It may be the completion. */
export function writerOf(completion: Recorded, earlier: Recorded[]): Recorded | undefined {
  if (recordOf(completion).writes) return writesIn(completion).ns ? undefined : completion;
  const before = earlier.filter((one) => one.sequence < completion.sequence);
  const { task } = recordOf(completion);
  // The completion that holds the checkpoint names no task. It is the last in the order of paths.
  return before
    .slice(before.findLastIndex(isTopCheckpoint) + 1)
    .filter((one) => one.type === "MODULE_PROGRESS" && one.moduleName === completion.moduleName)
    .filter((one) => task === undefined || writesIn(one).task === task)
    .sort((one, other) => String(writesIn(one).path).localeCompare(String(writesIn(other).path)))
    .at(-1);
}

/**
 * What a node or a `@task` returned, as the data of a result to inject. `state` is that before the
 * writer. Undefined where such a result could not say the same.
 */
export function returnedIn(writer: Recorded, state: JsonObject): JsonObject | undefined {
  const values = (writesIn(writer).values ?? []) as [number, string, unknown][];
  const own = values
    .filter(([, channel]) => !/^(branch:|join:|__(?!(return|end|root)__$))/.test(channel))
    .map(([, channel, value]) => [channel, spelledOut(value, state)] as const);
  const update = Object.fromEntries(own);
  if (JSON.stringify(update).includes('"$type":"opaque"')) return undefined;
  if ("__return__" in update) return { output: update.__return__ };
  const isOfNode = writer.moduleName !== "__start__" && !("__end__" in update);
  if (!isOfNode || Object.keys(update).length < own.length) return undefined;
  return "__root__" in update ? { output: update.__root__ } : update;
}

/** A list that mostly repeats one of the state's is stored as splices of that. */
function spelledOut(value: unknown, state: JsonObject): unknown {
  if (Array.isArray(value)) return value.map((item) => spelledOut(item, state));
  if (!isObject(value)) return value;
  if (value.$type !== "spliced") {
    return Object.fromEntries(Object.entries(value).map(([k, v]) => [k, spelledOut(v, state)]));
  }
  const base = state[String(value.channel)];
  return (value.splices as [number, number, unknown[]][]).reduce<unknown[]>(
    (items, [start, count, added]) =>
      items.slice(0, start).concat(added, items.slice(start + count)),
    Array.isArray(base) ? base : [],
  );
}

function recordOf({ data }: Recorded): JsonObject {
  return asObject(asObject(data)._langgraph);
}

function writesIn(event: Recorded): JsonObject {
  return asObject(recordOf(event).writes);
}

function isTopCheckpoint(event: Recorded): boolean {
  const { checkpoint } = recordOf(event);
  return checkpoint !== undefined && !asObject(checkpoint).ns;
}
