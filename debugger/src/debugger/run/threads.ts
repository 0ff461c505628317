import { asObject, type JsonObject } from "../parts/json";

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

function recordOf({ data }: Recorded): JsonObject {
  return asObject(asObject(data)._langgraph);
}

function isTopCheckpoint(event: Recorded): boolean {
  const { checkpoint } = recordOf(event);
  return checkpoint !== undefined && !asObject(checkpoint).ns;
}
