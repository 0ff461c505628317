/** What the page says of a call: why it ran, and what kind of thing it is. */

import {
  CallStartDocument,
  CallsOfDocument,
  type Fate,
  type ListedCallFragment,
  type ModuleStatus,
  type RerunCause,
} from "../../generated/graphql";
import { asNumber, asObject, type JsonObject } from "../parts/json";
import type { AnyStatus } from "../parts/Status";
import { placeOf, shortened } from "../parts/words";
import type { Branch } from "../run/tree";
import { useRead } from "../server/cache";

export const CAUSES: Record<RerunCause, string> = {
  TARGET: "the target",
  ALL: "reuse is off",
  DEFINITION_CHANGED: "definition changed",
  CODE_CHANGED: "code changed",
  INPUT_CHANGED: "input changed",
  NO_RESULT: "new",
  AGAIN: "tried again",
  DESCENDANT: "after one that ran",
};

export interface Standing {
  status: ModuleStatus;
  fate: Fate | null;
  cause: RerunCause | null;
}

export function statusOfCall({ status, fate }: Standing): AnyStatus {
  return status === "COMPLETED" && fate === "REUSED" ? "REUSED" : status;
}

/** How it came by its result, where its status does not say. */
export function whyOf({ status, fate, cause }: Standing): string {
  if (cause) return CAUSES[cause];
  if (fate === "REUSED") return status === "COMPLETED" ? "" : "reused";
  return fate === "KEPT" ? "kept" : fate === "INJECTED" ? "injected" : "";
}

export function canOpen(row: ListedCallFragment): boolean {
  return row.childWorkflowId !== null || row.rowsInside > 0;
}

/** Which of its module's calls it is. A recorded one may have only its step to say so. */
export function placeOfCall(row: ListedCallFragment, branch: Branch, isFunction?: boolean): string {
  return placeOf(row, isFunction) || (branch.definitionId ? "" : shortened(row.stepId ?? "", 20));
}

/** In milliseconds. The gap between events that were recorded together is no duration. */
export function timeTaken(row: ListedCallFragment, hasTimes: boolean): number | null {
  if (!hasTimes || row.durationMs === null || row.fate === "INJECTED") return null;
  const taken = asNumber(row.durationMs);
  return row.startInferred && taken < 1 ? null : taken;
}

/** The part of its start event that says what it is. A question's arguments are its prompt. */
export function useStart(branch: string, sequence: number | null | undefined) {
  const found = useRead(
    CallStartDocument,
    { branch, before: (sequence ?? 1) - 1 },
    { enabled: Boolean(sequence) },
  );
  const event = found.data?.branch?.events.nodes[0];
  const data = asObject(event?.data);
  const isQuestion = event?.type === "INTERACTION_REQUESTED" && !data.confirms;
  const start: JsonObject = isQuestion ? { kind: "ASK", input: { prompt: data.prompt } } : data;
  return event && start;
}

/** One call of a workflow function, by default the task's first. Of a graph's arms, one that runs. */
export function useFunctionCall(
  branch: string,
  at: number,
  name: string | null,
  round: number | undefined,
) {
  const query = useRead(
    CallsOfDocument,
    { branch, at, name: name ?? "" },
    { smooth: true, enabled: name !== null },
  );
  const calls = query.data?.branch?.modules[0]?.instances;
  const inRound = calls?.filter(({ rounds }) => round === undefined || rounds[0] === round);
  return {
    query,
    call: inRound?.[0],
    running: inRound?.find(({ status }) => status === "RUNNING"),
  };
}
