/** How two JSON values differ, in the order that they are written. */

import { diffArrays } from "diff";
import type { Change } from "../parts/Changes";
import { isObject } from "../parts/json";
import { messageIn } from "../parts/messages";

const LIMITS = { maxEditLength: 200, timeout: 100 };
const STAMPS =
  /\/(tool_call_id|tool_use_id|call_id|toolCallId|run_id|provider_response_id|system_fingerprint|timestamp|created|created_at)$|\/(messages|tool_calls|toolCalls|content|output)\/\d+(\/data|\/kwargs)?\/id$/;
const STAMP_KEYS = new Set(["id", "tool_call_id", "tool_use_id", "call_id", "run_id", "timestamp"]);

export function changesBetween(before: unknown, after: unknown): Change[] {
  return [...walk(before, after, "", undefined)];
}

/** Whether it is one of the ids, times and counts that differ between any two replies. */
export function isIncidental({ path, before }: Change): boolean {
  if (/\/(args|arguments)\//.test(path)) return false;
  const isReplyId =
    path.endsWith("/id") &&
    /^(chatcmpl|msg|resp)[-_]/.test(`${typeof before === "string" && before}`);
  return isReplyId || STAMPS.test(path) || /\/usage(_metadata)?\//.test(path);
}

function* walk(before: unknown, after: unknown, path: string, role?: string): Generator<Change> {
  if (Array.isArray(before) && Array.isArray(after)) yield* walkLists(before, after, path, role);
  else if (isObject(before) && isObject(after)) {
    const [was, is] = [messageIn(before)?.role, messageIn(after)?.role];
    // What one speaker said is no edit of what another did.
    if (was !== is && was && is) return yield { path, kind: "CHANGED", before, after };
    for (const key of new Set([...Object.keys(before), ...Object.keys(after)])) {
      const inner = `${path}/${key.replaceAll("~", "~0").replaceAll("/", "~1")}`;
      if (!Object.hasOwn(before, key)) yield added(inner, after[key], is ?? role);
      else if (!Object.hasOwn(after, key)) yield removed(inner, before[key], is ?? role);
      else yield* walk(before[key], after[key], inner, is ?? role);
    }
  } else if (before !== after && JSON.stringify(before) !== JSON.stringify(after))
    yield { path, role, kind: "CHANGED", before, after };
}

/** Like items are lined up first, so that one that was put in does not make all later ones differ. */
function* walkLists(before: unknown[], after: unknown[], path: string, role?: string) {
  let [left, right] = [0, 0];
  function* take(leftCount: number, rightCount: number) {
    for (let step = 0; step < Math.max(leftCount, rightCount); step++) {
      if (step >= leftCount) yield added(`${path}/${right}`, after[right++], role);
      else if (step >= rightCount) yield removed(`${path}/${left}`, before[left++], role);
      else yield* walk(before[left++], after[right], `${path}/${right++}`, role);
    }
  }
  let [gone, come] = [0, 0];
  for (const run of diffArrays(before.map(likeness), after.map(likeness), LIMITS) ?? []) {
    if (run.removed) gone += run.count;
    else if (run.added) come += run.count;
    else {
      yield* take(gone, come);
      yield* take(run.count, run.count);
      [gone, come] = [0, 0];
    }
  }
  yield* take(before.length - left, after.length - right);
}

function likeness(item: unknown): string {
  if (!messageIn(item)) return JSON.stringify(item);
  return JSON.stringify(item, (key, value) => (STAMP_KEYS.has(key) ? undefined : value));
}

function added(path: string, after: unknown, role?: string): Change {
  return { path, role, kind: "ADDED", before: null, after };
}

function removed(path: string, before: unknown, role?: string): Change {
  return { path, role, kind: "REMOVED", before, after: null };
}
