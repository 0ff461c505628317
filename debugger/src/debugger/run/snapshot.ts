import { useState } from "react";
import { SnapshotDocument, type SnapshotQuery } from "../../generated/graphql";
import { asObject } from "../parts/json";
import { useShown } from "../parts/Rest";
import { useRead } from "../server/cache";
import type { Branch } from "./tree";

/** An event, what it changed, and the state after it. */
export function useSnapshot(branch: string, at: number, enabled = true) {
  return useShown(SnapshotDocument, pointAt(branch, at), { smooth: true, enabled });
}

/** With no value cut short, as an edit needs it. */
export function useWholeSnapshot(branch: string, at: number, enabled: boolean) {
  return useRead(SnapshotDocument, { ...pointAt(branch, at), characters: null }, { enabled });
}

function pointAt(branch: string, at: number) {
  return { branch, at, before: Math.max(at - 1, 0), begun: at > 0 };
}

/** Whether the run has a state here or at its head. Once it has had one, its pane stays. */
export function useHasState(branch: Branch, here: SnapshotQuery | undefined): boolean {
  const [has, setHas] = useState(false);
  const head = useSnapshot(
    branch.id,
    branch.headSequence,
    !has && Boolean(here) && !holdsState(here),
  );
  if (!has && (holdsState(here) || holdsState(head.data))) setHas(true);
  return has;
}

function holdsState(snapshot: SnapshotQuery | undefined): boolean {
  return Object.keys(asObject(snapshot?.branch?.state)).length > 0;
}
