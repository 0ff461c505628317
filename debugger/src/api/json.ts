/** JSON that keeps the digits of integers beyond 2^53, in browsers that have `JSON.rawJSON`. */

declare global {
  interface JSON {
    rawJSON?(text: string): unknown;
    isRawJSON?(value: unknown): boolean;
  }
}

/** A value that `JSON.stringify` writes as `source` wherever `value` would be rounded, or lose its point. */
export function exactNumber(value: number, source: string): unknown {
  // The server's expressions tell 1.0 from 1.
  const changes = /^-?\d+$/.test(source) ? !Number.isSafeInteger(value) : Number.isInteger(value);
  return changes && JSON.rawJSON ? JSON.rawJSON(source) : value;
}

/** A reviver for `JSON.parse`. */
export function keepDigits(_key: string, value: unknown, context?: { source?: string }): unknown {
  return typeof value === "number" && context?.source ? exactNumber(value, context.source) : value;
}
