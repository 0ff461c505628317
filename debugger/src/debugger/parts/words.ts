/** Turning the API's values into words. */

import { asNumber } from "./json";

/** MODULE_COMPLETED becomes "Module completed". */
export function sentence(name: string): string {
  return name.charAt(0) + name.slice(1).toLowerCase().replaceAll("_", " ");
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count.toLocaleString()} ${count === 1 ? one : many}`;
}

/** The end of an id, which unlike its start differs between ids made at about the same time. */
export function shortId(id: string): string {
  return id.slice(-6);
}

export function duration(length: number): string {
  const milliseconds = asNumber(length);
  if (milliseconds < 1000) return `${Math.round(milliseconds)} ms`;
  if (milliseconds < 120_000) return `${(milliseconds / 1000).toFixed(1)} s`;
  if (milliseconds < 7_200_000) return `${Math.round(milliseconds / 60_000)} min`;
  if (milliseconds < 172_800_000) return `${(milliseconds / 3_600_000).toFixed(1)} h`;
  return `${Math.round(milliseconds / 86_400_000).toLocaleString()} days`;
}

/**
 * US dollars, with three digits however small. Null is an unknown amount, of which `atLeast` may
 * be known. A large or exact number from the server may come wrapped, so each is converted.
 */
export function money(dollars: number | null | undefined, atLeast = 0): string {
  if (dollars === null || dollars === undefined) {
    return asNumber(atLeast) ? `at least ${money(atLeast)}` : "unknown";
  }
  const amount = asNumber(dollars);
  const size = Math.abs(amount);
  const digits = size && size < 1 ? Math.min(12, 2 - Math.floor(Math.log10(size))) : 2;
  return amount.toLocaleString("en-US", {
    style: "currency",
    currency: "USD",
    maximumFractionDigits: digits,
  });
}

export function dateAndTime(timestamp: string): string {
  return new Date(timestamp).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
}

/**
 * Which arm and round a run of a module is, or which call of a function's task. On a recorded event
 * these could be anything.
 */
export function placeOf(
  { tokens, rounds }: { tokens?: unknown; rounds?: unknown },
  isFunction = false,
): string {
  if (isFunction) return isNumbers(rounds) ? `#${rounds}` : "";
  const part = (word: string, numbers: unknown) =>
    isNumbers(numbers) && numbers.length ? [`${word} ${numbers.join(".")}`] : [];
  return [...part("arm", tokens), ...part("round", rounds)].join(", ");
}

export function isNumbers(value: unknown): value is number[] {
  return Array.isArray(value) && value.every(Number.isInteger);
}

/** A long name loses its middle, since generated names tend to differ at the end. */
export function shortened(name: string, length: number): string {
  if (name.length <= length) return name;
  const tail = name.slice(1 - length);
  const dot = tail.indexOf(".");
  return `…${dot >= 0 && dot < length / 2 ? tail.slice(dot + 1) : tail}`;
}
