/** A branch's rows with those of its opened children among them, as one list of numbered lines. */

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
  /** With those of its children. */
  lines: number;
  hasTimes: boolean;
  /** The earliest and latest times of its own rows. */
  startedAt: string | null;
  endedAt: string | null;
  firstFailure: number | null;
  /** By the offsets of the rows that they follow, in order. */
  children: [number, Outline][];
}

/** `opened` has the path of each child to show. */
export async function outlineOf(
  branch: Branch,
  at: number,
  opened: number[][],
  path: number[] = [],
  depth = 0,
): Promise<Outline> {
  const own = opened.filter((one) => `${one.slice(0, -1)}` === `${path}`);
  const [counted, ...found] = await Promise.all([
    cache.fetchQuery(queryOf(CallCountDocument, { branch: branch.id, at })),
    ...own.map(async (inner): Promise<[number, Outline] | undefined> => {
      const row = (await holding(branch.id, at, inner.at(-1) ?? 0))?.rowAt;
      const child = row && (await childOf(row));
      if (!child || row.firstSequence !== inner.at(-1)) return undefined;
      const below = depth + row.depth + 1;
      return [row.offset, await outlineOf(child, child.headSequence, opened, inner, below)];
    }),
  ]);
  const children = found.filter((one) => one !== undefined).sort(([a], [b]) => a - b);
  const timeline = counted.branch?.timeline;
  const count = timeline?.totalCount ?? 0;
  return {
    branch,
    at,
    path,
    depth,
    count,
    lines: children.reduce((sum, [, child]) => sum + child.lines, count),
    hasTimes: timeline?.hasTimes ?? false,
    startedAt: timeline?.startedAt ?? null,
    endedAt: timeline?.endedAt ?? null,
    firstFailure: timeline?.firstFailureOffset ?? null,
    children,
  };
}

/** Whose row a line is, and which. */
export function placeOfLine(outline: Outline, line: number): { of: Outline; offset: number } {
  let offset = line;
  for (const [after, child] of outline.children) {
    if (offset <= after) break;
    if (offset <= after + child.lines) return placeOfLine(child, offset - after - 1);
    offset -= child.lines;
  }
  return { of: outline, offset };
}

/** The reverse. Undefined if the row is in a child that is not open. */
export function lineOf(outline: Outline, path: number[], offset: number): number | undefined {
  const next = path[outline.path.length];
  let skipped = 0;
  for (const [after, child] of outline.children) {
    if (next === undefined && offset <= after) break;
    if (child.path.at(-1) === next) {
      const inner = lineOf(child, path, offset);
      return inner === undefined ? undefined : skipped + after + 1 + inner;
    }
    skipped += child.lines;
  }
  return next === undefined ? skipped + offset : undefined;
}

export function hasChildAtWork({ children }: Outline): boolean {
  return children.some(([, child]) => !hasEnded(child.branch) || hasChildAtWork(child));
}
