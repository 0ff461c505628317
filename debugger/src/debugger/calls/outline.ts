/** A branch's rows as numbered lines: with those of opened children, and without those folded away. */

import { CallCountDocument } from "../../generated/graphql";
import { type Branch, hasEnded } from "../run/tree";
import { cache, queryOf } from "../server/cache";
import { childOf, holding } from "./chosen";

export interface Outline {
  branch: Branch;
  at: number;
  /** The first sequences of the rows that lead to it. */
  path: number[];
  /** That of its top rows. */
  depth: number;
  count: number;
  reused: number;
  /** With those of its children, and without those folded away. */
  lines: number;
  hasTimes: boolean;
  /** The earliest and latest times of its own rows. */
  startedAt: string | null;
  endedAt: string | null;
  firstFailure: number | null;
  toggled: Toggled[];
}

/** An opened child, or a folded group. */
interface Toggled {
  /** The offset of its row. */
  after: number;
  /** How many it adds. A fold's is below zero. */
  lines: number;
  child?: Outline;
}

/** `paths` has the path of each child to show, and of each group to fold. */
export async function outlineOf(
  branch: Branch,
  at: number,
  paths: number[][],
  path: number[] = [],
  depth = 0,
): Promise<Outline> {
  const own = paths.filter((one) => `${one.slice(0, -1)}` === `${path}`);
  const [counted, ...found] = await Promise.all([
    cache.fetchQuery(queryOf(CallCountDocument, { branch: branch.id, at })),
    ...own.map(async (inner): Promise<Toggled | undefined> => {
      const row = (await holding(branch.id, at, inner.at(-1) ?? 0))?.rowAt;
      if (!row || row.firstSequence !== inner.at(-1)) return undefined;
      if (!row.childWorkflowId) return { after: row.offset, lines: -row.rowsInside };
      const its = await childOf(row);
      if (!its) return undefined;
      const below = depth + row.depth + 1;
      const child = await outlineOf(its, its.headSequence, paths, inner, below);
      return { after: row.offset, lines: child.lines, child };
    }),
  ]);
  const toggled = visible(found);
  const timeline = counted.branch?.timeline;
  const count = timeline?.totalCount ?? 0;
  return {
    branch,
    at,
    path,
    depth,
    count,
    reused: timeline?.reusedCount ?? 0,
    lines: toggled.reduce((sum, { lines }) => sum + lines, count),
    hasTimes: timeline?.hasTimes ?? false,
    startedAt: timeline?.startedAt ?? null,
    endedAt: timeline?.endedAt ?? null,
    firstFailure: timeline?.firstFailureOffset ?? null,
    toggled,
  };
}

/** Whose row a line is, and which. */
export function placeOfLine(outline: Outline, line: number): { of: Outline; offset: number } {
  let offset = line;
  for (const { after, lines, child } of outline.toggled) {
    if (offset <= after) break;
    if (child && offset <= after + lines) return placeOfLine(child, offset - after - 1);
    offset -= lines;
  }
  return { of: outline, offset };
}

/** The reverse. Undefined if the row is folded away, or in a child that is not open. */
export function lineOf(outline: Outline, path: number[], offset: number): number | undefined {
  const next = path[outline.path.length];
  let skipped = 0;
  for (const { after, lines, child } of outline.toggled) {
    if (next === undefined && offset <= after) break;
    if (next === undefined && offset <= after - lines) return undefined;
    if (child && child.path.at(-1) === next) {
      const inner = lineOf(child, path, offset);
      return inner === undefined ? undefined : skipped + after + 1 + inner;
    }
    skipped += lines;
  }
  return next === undefined ? skipped + offset : undefined;
}

export function hasChildAtWork({ toggled }: Outline): boolean {
  return toggled.some(({ child }) => child && (!hasEnded(child.branch) || hasChildAtWork(child)));
}

/** In order, without those that are folded away. */
function visible(found: (Toggled | undefined)[]): Toggled[] {
  let hiddenUntil = -1;
  return found
    .filter((one) => one !== undefined)
    .sort((a, b) => a.after - b.after)
    .filter(({ after, lines }) => {
      if (after <= hiddenUntil) return false;
      hiddenUntil = after - Math.min(lines, 0);
      return true;
    });
}
