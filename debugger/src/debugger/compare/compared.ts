import type { CallChange, ComparedBranchFragment, PairFragment } from "../../generated/graphql";

/** Two branches, each at one sequence, so that a pair's offset means the same in every request. */
export interface Compared {
  sides: readonly [ComparedBranchFragment, ComparedBranchFragment];
  variables: { from: string; to: string; fromAt: number; toAt: number };
  isFunction: boolean;
  hasTimes: boolean;
}

export const KINDS: Record<CallChange, [string, string]> = {
  SAME: ["The same", "grey"],
  CHANGED: ["Changed", "amber"],
  ADDED: ["Only on the right", "green"],
  REMOVED: ["Only on the left", "red"],
};

/** How a pair differs, as the end of a sentence that begins with its name. */
export function howItDiffers({ kind, inputChanged, outputChanged, before, after }: PairFragment) {
  if (!before || !after) return `is ${KINDS[kind][0].toLowerCase()}`;
  if (before.status !== after.status) {
    const [left, right] = [before, after].map((one) => one.status.toLowerCase().replace("_", " "));
    return `is ${left} on the left and ${right} on the right`;
  }
  if (!inputChanged) return "gave another result";
  return `was given another input, and gave ${outputChanged ? "another" : "the same"} result`;
}
