/** Which words two texts differ in, at a cost that is bounded however long they are. */

import { diffArrays } from "diff";

export interface Piece {
  text: string;
  kind: "same" | "removed" | "added";
}

// Past these, whole lines are compared, and then the middle is marked as one change.
const LONGEST_BY_WORDS = 200_000;
const LONGEST_BY_LINES = 2_000_000;
const MOST_EDITS = 500;
const MOST_MILLISECONDS = 100;
const LONGEST_WORD = 40;

// Chinese and Japanese have no spaces, so each of their characters stands for a word.
const WORDS = /(?:(?![\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}])[\p{L}\p{N}\p{M}_])+|\s+|./gsu;
const LINES = /[^\n]*\n|[^\n]+/g;

export function wordDiff(before: string, after: string): Piece[] {
  const shortest = Math.min(before.length, after.length);
  let head = 0;
  while (head < shortest && before[head] === after[head]) head++;
  head -= restOfWord(head, (step) => before[head - 1 - step]);
  let tail = 0;
  while (tail < shortest - head && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  tail -= restOfWord(tail, (step) => before[before.length - tail + step]);

  const [old, now] = [
    before.slice(head, before.length - tail),
    after.slice(head, after.length - tail),
  ];
  const middle = diffBy(WORDS, LONGEST_BY_WORDS, old, now) ??
    diffBy(LINES, LONGEST_BY_LINES, old, now) ?? [
      { text: old, kind: "removed" },
      { text: now, kind: "added" },
    ];
  return [
    { text: before.slice(0, head), kind: "same" },
    ...middle,
    { text: before.slice(before.length - tail), kind: "same" },
  ];
}

/** One side's text, as stretches that are changed or not. A space between two changes joins them. */
export function sideOf(pieces: Piece[], own: "removed" | "added") {
  const kept = pieces.filter(({ text, kind }) => text && (kind === own || kind === "same"));
  const stretches: { text: string; isChanged: boolean }[] = [];
  for (const [at, { text, kind }] of kept.entries()) {
    const isBetween = text === " " && kept[at - 1]?.kind === own && kept[at + 1]?.kind === own;
    const isChanged = kind === own || isBetween;
    const last = stretches.at(-1);
    if (last?.isChanged === isChanged) last.text += text;
    else stretches.push({ text, isChanged });
  }
  return stretches;
}

/** How much of a shared end to give up, so that it stops between words and not inside a character. */
function restOfWord(size: number, inwards: (step: number) => string | undefined): number {
  let step = 0;
  const goesOn = (text = "") =>
    step < LONGEST_WORD ? /\S/.test(text) : step < 50 * LONGEST_WORD && !text.isWellFormed();
  while (step < size && goesOn(inwards(step))) step++;
  return step;
}

function diffBy(unit: RegExp, longest: number, before: string, after: string): Piece[] | undefined {
  if (before.length + after.length > longest) return undefined;
  const limits = { maxEditLength: MOST_EDITS, timeout: MOST_MILLISECONDS };
  return diffArrays<string>(before.match(unit) ?? [], after.match(unit) ?? [], limits)?.map(
    ({ value, added, removed }) => ({
      text: value.join(""),
      kind: added ? "added" : removed ? "removed" : "same",
    }),
  );
}
