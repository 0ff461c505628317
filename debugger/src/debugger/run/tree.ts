/** A workflow's branches: loading them, naming them, and putting them in rows. */

import { useQuery } from "@tanstack/react-query";
import { BranchesDocument, type BranchSummaryFragment } from "../../generated/graphql";
import { shortId } from "../parts/words";
import { LIVE } from "../server/cache";
import { allNodes, request } from "../server/request";

export type Branch = BranchSummaryFragment;

export function hasEnded({ status }: Branch): boolean {
  return status === "COMPLETED" || status === "ERROR" || status === "CANCELLED";
}

export function useBranches(id: string) {
  return useQuery({
    queryKey: [LIVE, "branches", id],
    queryFn: ({ signal }) =>
      allNodes(
        async (after) =>
          (await request(BranchesDocument, { id, after }, { signal })).workflow?.branches,
      ),
    staleTime: 0,
    refetchOnWindowFocus: false,
  });
}

/** `branches` are oldest first. */
export function nameOf(branch: Branch, branches: readonly Branch[]): string {
  return (
    branch.name ||
    branch.reason ||
    (branch.id === branches[0]?.id ? "Original" : `Branch ${shortId(branch.id)}`)
  );
}

/** Without the trials, but for the one shown, the current and named ones, and what any fork from. */
export function withoutTrials(branches: readonly Branch[], ...kept: string[]): Branch[] {
  const needed = new Set<string | null>(kept);
  for (const one of branches.toReversed()) {
    if (!one.isTrial || one.name) needed.add(one.id);
    if (needed.has(one.id)) needed.add(one.parentBranchId);
  }
  return branches.filter(({ id }) => needed.has(id));
}

export interface Lane {
  branch: Branch;
  /** Undefined for a root, and for a branch whose parent is in another workflow. */
  parentRow?: number;
}

/** Each branch below its parent. Later forks go nearer to it, so that no lines cross. */
export function lanesOf(branches: readonly Branch[]): Lane[] {
  const known = new Set(branches.map(({ id }) => id));
  const children = Map.groupBy(branches, ({ parentBranchId: id }) =>
    id && known.has(id) ? id : null,
  );
  const lanes: Lane[] = [];
  const pending: Lane[] = (children.get(null) ?? []).toReversed().map((branch) => ({ branch }));
  for (let lane = pending.pop(); lane; lane = pending.pop()) {
    const parentRow = lanes.push(lane) - 1;
    const below = (children.get(lane.branch.id) ?? []).toSorted(
      (a, b) => b.forkSequence - a.forkSequence,
    );
    pending.push(...below.toReversed().map((branch) => ({ branch, parentRow })));
  }
  return lanes;
}

/** The rows that a lineage runs along, each with the last sequence that it takes from there. */
export function lineageOf(lanes: readonly Lane[], row: number): Map<number, number> {
  const lasts = new Map<number, number>();
  let last = lanes[row]?.branch.headSequence ?? 0;
  for (let at: number | undefined = row; at !== undefined && lanes[at]; at = lanes[at]?.parentRow) {
    lasts.set(at, last);
    last = lanes[at]?.branch.forkSequence ?? 0;
  }
  return lasts;
}
