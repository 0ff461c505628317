/**
 * The call that the address chooses. `call=12` is the row that event 12 belongs to, and `call=12.5`
 * is the row of event 5 in the child that it ran.
 */

import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { useEffect, useRef } from "react";
import {
  CallCountDocument,
  CallHoldingDocument,
  ChildBranchDocument,
  ListedCallsDocument,
  WaitingDocument,
} from "../../generated/graphql";
import { setParameters, useParameters } from "../parts/address";
import { asObject } from "../parts/json";
import { type Branch, hasEnded } from "../run/tree";
import { cache, LIVE, queryOf } from "../server/cache";
import { request } from "../server/request";
import { useFunctionCall } from "./calls";

/** A parent is not told of its children's events, so one that is in view is asked this often. */
export const MILLISECONDS_BETWEEN_LOOKS = 1500;

export type Chosen = NonNullable<Awaited<ReturnType<typeof follow>>>;

export function useCallPath(): number[] {
  const given = useParameters().get("call") ?? "";
  return /^\d{1,9}(\.\d{1,9})*$/.test(given) ? given.split(".").map(Number) : [];
}

export function chooseCall(path: number[] | null, replace = false): void {
  setParameters({ call: path?.join("."), module: null, round: null }, replace);
}

/** Its data is null if there is no such call as of `at`. */
export function useChosen(branch: Branch, at: number, path: number[]) {
  return useQuery({
    queryKey: [LIVE, "chosen", branch.id, at, path],
    queryFn: () => follow(branch, at, path),
    placeholderData: keepPreviousData,
    refetchInterval: ({ state: { data } }) =>
      Boolean(data?.within.length && !hasEnded(data.branch)) && MILLISECONDS_BETWEEN_LOOKS,
  });
}

/** The last row as of `at`. Its data is null if there is none. */
export function useLastCall(branch: Branch, at: number) {
  return useQuery({
    queryKey: ["last call", branch.id, at],
    async queryFn() {
      const counted = await cache.fetchQuery(queryOf(CallCountDocument, { branch: branch.id, at }));
      const count = counted.branch?.timeline.totalCount;
      const row = count ? await callAtOffset(branch.id, at, count - 1) : undefined;
      return row ? follow(branch, at, [row.sequence]) : null;
    },
    placeholderData: keepPreviousData,
  });
}

async function follow(branch: Branch, at: number, path: number[]) {
  const root = branch.id;
  let within: number[] = [];
  let childId: string | null = null;
  for (const [index, sequence] of path.entries()) {
    const { rowAt: row, hasTimes = false } = (await holding(branch.id, at, sequence)) ?? {};
    if (!row) break;
    if (index === path.length - 1) return { root, branch, at, within, childId, row, hasTimes };
    const child = await childOf(row);
    if (!child) break;
    [branch, at, within] = [child, child.headSequence, [...within, row.firstSequence]];
    childId = row.childWorkflowId;
  }
  return null;
}

export function lastEventOf(row: { sequence: number; endSequence: number | null }): number {
  return row.endSequence ?? row.sequence;
}

export async function holding(branch: string, at: number, sequence: number) {
  if (sequence < 1) return undefined;
  const found = await cache.fetchQuery(queryOf(CallHoldingDocument, { branch, at, sequence }));
  return found.branch?.timeline;
}

/** Undefined if it was deleted, or is not shared as its parent is. */
export async function childOf({ childWorkflowId: id }: { childWorkflowId: string | null }) {
  return id ? (await request(ChildBranchDocument, { id })).workflow?.currentBranch : undefined;
}

export async function callAtOffset(branch: string, at: number, offset: number) {
  const found = await request(ListedCallsDocument, { branch, at, offset, first: 1 });
  return found.branch?.timeline.rows[0];
}

/** Choose the call that a branch failed of, once, unless the address asks for something else. */
export function useOpeningAtFailure(branch: Branch): void {
  const parameters = useParameters();
  const isFree = !["call", "module", "at", "do"].some((name) => parameters.has(name));
  const hasFailed = branch.status === "ERROR";
  const { data: sequence, isFetching } = useQuery({
    queryKey: ["failure", branch.id, branch.headSequence],
    queryFn: () => failedCall(branch),
    enabled: hasFailed,
  });
  const opened = useRef<string>(undefined);
  useEffect(() => {
    if (!hasFailed || isFetching || opened.current === branch.id) return;
    opened.current = branch.id;
    if (isFree && sequence) chooseCall([sequence], true);
  }, [hasFailed, isFetching, isFree, sequence, branch.id]);
}

async function failedCall({ id, headSequence: at, definitionId }: Branch): Promise<number | null> {
  const [count, { operation }] = await Promise.all([
    request(CallCountDocument, { branch: id, at }),
    request(WaitingDocument, { branch: id }),
  ]);
  const { firstFailureOffset, lastFailureOffset } = count.branch?.timeline ?? {};
  for (const offset of new Set([lastFailureOffset, firstFailureOffset])) {
    const row = offset == null ? undefined : await callAtOffset(id, at, offset);
    // A function may have caught a call's error, and then have failed of its own.
    const isCause = !definitionId || row?.name === asObject(operation?.error).moduleName;
    if (row && isCause) return row.sequence;
  }
  return null;
}

/** Older addresses chose a function's call by `module` and `round`. */
export function useCallByName(branch: Branch, at: number, isFunction: boolean | undefined): void {
  const parameters = useParameters();
  const name = isFunction ? parameters.get("module") : null;
  const round = Number(parameters.get("round")) || undefined;
  const { query, call } = useFunctionCall(branch.id, at, name, round);
  const sequence = name !== null && !query.isPlaceholderData && call?.sequence;
  useEffect(() => {
    if (sequence) chooseCall([sequence], true);
  }, [sequence]);
}
