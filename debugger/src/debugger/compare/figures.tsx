/** Cost, tokens and time, and by how much the right side's differ from the left's. */

import type { PairedCallFragment } from "../../generated/graphql";
import { asNumber } from "../parts/json";
import { duration, money } from "../parts/words";

/** Null is unknown. */
export type Amount = number | null;
export type Unit = (amount: number) => string;

export const DOLLARS: Unit = (amount) => money(amount);
export const COUNT: Unit = (amount) => amount.toLocaleString();
export const TOKENS: Unit = (amount) => `${COUNT(amount)} tokens`;
export const TIME: Unit = duration;

export function amountOf(float: number | null | undefined): Amount {
  return float === null || float === undefined ? null : asNumber(float);
}

/** A reused result has those of the call that first gave it. A call that is not there has none. */
export function figuresOf(call: PairedCallFragment | null, hasTimes: boolean) {
  if (!call) return { time: 0, tokens: 0, cost: 0 };
  const { usage, savedMs, durationMs, startInferred } = call.row ?? {};
  const time = amountOf(call.fate === "REUSED" ? savedMs : durationMs);
  return {
    // In a run with no times, a call may still have its own.
    time: hasTimes || (time && !startInferred) ? time : null,
    tokens: usage ? usage.inputTokens + usage.outputTokens : 0,
    cost: usage ? amountOf(usage.cost) : 0,
  };
}

/** Less is green and more is red. It is null if either is unknown, or they differ too little to show. */
export function delta(left: Amount, right: Amount, unit: Unit) {
  if (left === null || right === null) return null;
  const size = unit(Math.abs(right - left));
  if (size === unit(0)) return null;
  return (
    <span className={`delta toned ${right < left ? "green" : "red"}`}>
      {right < left ? "−" : "+"}
      {size}
    </span>
  );
}
