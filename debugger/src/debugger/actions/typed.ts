/** A JSON value while it is edited. What has not been touched stays as it came, digit for digit. */

import { isExactNumber, isObject, type Parsed, parsed } from "../parts/json";
import { answerOf } from "./SchemaFields";

export type Reading = "text" | "number" | "json" | "anything";

/** What is in a field, and how to read it. It need not be valid yet. */
export class Typed {
  readonly text: string;
  readonly as: Reading;

  constructor(text: string, as: Reading) {
    this.text = text;
    this.as = as;
  }

  read(): Parsed {
    if (this.as === "text") return { value: this.text };
    if (this.as === "json") return parsed(this.text);
    if (this.as === "number") return answerOf({ type: "number" }, this.text || " ");
    return this.text ? answerOf(undefined, this.text) : { value: null };
  }
}

/** Text that holds JSON, as a tool's arguments do. It is edited as that, and sent as text. */
export class Encoded {
  readonly inner: unknown;
  readonly original: string;

  constructor(inner: unknown, original: string) {
    this.inner = inner;
    this.original = original;
  }
}

export function isNumber(value: unknown): boolean {
  return typeof value === "number" || isExactNumber(value);
}

export function isSame(one: unknown, other: unknown): boolean {
  return one === other || JSON.stringify(one) === JSON.stringify(other);
}

/** The value to send, or the first field that is not valid. */
export function settled(draft: unknown): Parsed {
  let problem: string | undefined;
  function visit(one: unknown): unknown {
    if (one instanceof Typed) {
      const read = one.read();
      problem ??= read.problem;
      return read.value;
    }
    if (one instanceof Encoded) {
      const inner = visit(one.inner);
      return isSame(inner, parsed(one.original).value) ? one.original : JSON.stringify(inner);
    }
    if (Array.isArray(one)) return one.map(visit);
    if (!isObject(one)) return one;
    return Object.fromEntries(Object.entries(one).map(([key, inner]) => [key, visit(inner)]));
  }
  const value = visit(draft);
  return problem ? { problem } : { value };
}

export function keysOf(pointer: string): string[] {
  const keys = pointer.split("/").slice(1);
  return keys.map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));
}

export function valueAt(whole: unknown, keys: string[]): unknown {
  return keys.reduce((one, key) => (one as Record<string, unknown> | undefined)?.[key], whole);
}

export function withValueAt(whole: unknown, [key, ...rest]: string[], value: unknown): unknown {
  if (key === undefined) return value;
  const inner = withValueAt(valueAt(whole, [key]), rest, value);
  return Array.isArray(whole)
    ? whole.with(Number(key), inner)
    : { ...(whole as object), [key]: inner };
}
