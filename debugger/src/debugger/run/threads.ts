import { asObject } from "../parts/json";

/** Whether it is a LangGraph thread: recorded, but carried on by an engine that has its graph. */
export function isThread(workflow: { metadata: unknown }): boolean {
  return "langgraph" in asObject(workflow.metadata);
}

/** Whether the saver of such a thread recorded this event data. */
export function isOfThread(data: unknown): boolean {
  return "_langgraph" in asObject(data);
}
