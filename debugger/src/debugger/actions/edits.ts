/** Where a value can be edited, and the fork that makes the edit. */

import {
  type EditPointFragment,
  EditPointsDocument,
  type EventInput,
  type ForkInput,
  type Holder,
} from "../../generated/graphql";
import { asObject } from "../parts/json";
import { simplified } from "../parts/schemas";
import type { Branch } from "../run/tree";
import { useRead } from "../server/cache";
import { withoutTokens } from "./bookkeeping";
import { keysOf, withValueAt } from "./typed";
import { useValueEdit } from "./ValueForm";

export type EditPoint = EditPointFragment;

/** Where a value is seen. The input at sequence 0 is the run's. */
export interface Place {
  sequence: number;
  holder: Holder;
  pointer?: string;
}

export const RUN_INPUT: Place = { sequence: 0, holder: "INPUT" };

export function placeAsText({ sequence, holder, pointer = "" }: Place): string {
  return `${sequence}.${holder.toLowerCase()}${pointer}`;
}

export function useEditPoints(branch: Branch, place: Place, enabled = true) {
  return useRead(EditPointsDocument, { branch: branch.id, pointer: "", ...place }, { enabled });
}

export function forkWith(branch: Branch, point: EditPoint, value: unknown): ForkInput {
  const cut = { branchId: branch.id, atSequence: point.atSequence };
  if (!point.inject) return { ...cut, input: value };
  const edited = withoutTokens(point.value, value);
  const event = withValueAt(point.inject, keysOf(point.slot), edited) as EventInput;
  // A replay takes the later answers from this branch, which need not become the fork's parent.
  const isRecordedCall = !branch.definitionId && "_call" in asObject(event.data);
  return { ...cut, inject: [event], ...(isRecordedCall && { metadata: { from: branch.id } }) };
}

/** An edit of the whole of a call's result, or of the run's input. */
export function useWholeEdit(branch: Branch, place: Place, enabled = true) {
  const query = useEditPoints(branch, place, enabled);
  const point = query.data?.branch?.editPoints[0];
  const original = point?.value ?? (point?.kind === "INPUT" ? NO_INPUT : null);
  const edit = useValueEdit(`whole ${branch.id} ${placeAsText(place)}`, original);
  const isReady = point && !point.obstacle && !edit.problem;
  return {
    ...edit,
    query,
    point,
    form: { ...edit.form, schema: simplified(point?.schema) },
    fork: isReady ? forkWith(branch, point, edit.value) : undefined,
  };
}

const NO_INPUT = {};
