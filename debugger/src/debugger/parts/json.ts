/** Reading and writing users' JSON without changing it. */

import { type ParseError, parse, printParseErrorCode } from "jsonc-parser";
import { keepDigits } from "../../api/json";

export type JsonObject = Record<string, unknown>;
export type Parsed =
  { value: unknown; problem?: undefined } | { value?: undefined; problem: string };

const EXPLANATIONS: Record<string, string> = {
  InvalidSymbol: "this is not a JSON value. Text needs double quotes",
  PropertyNameExpected: "expected a key in double quotes",
  ValueExpected: "expected a value",
  ColonExpected: "expected a colon",
  CommaExpected: "expected a comma",
  CloseBraceExpected: "expected }",
  CloseBracketExpected: "expected ]",
  EndOfFileExpected: "expected nothing more",
  InvalidCommentToken: "JSON has no comments",
  UnexpectedEndOfString: "this text has no closing quote on its line",
  InvalidEscapeCharacter: "a backslash must be doubled",
  InvalidCharacter: "a control character must be escaped",
};

/** An integer too large for a number, or a float such as 1.0, kept as it was written. */
export function isExactNumber(value: unknown): value is { rawJSON: string } {
  return JSON.isRawJSON?.(value) ?? false;
}

export function isObject(value: unknown): value is JsonObject {
  return (
    typeof value === "object" && value !== null && !Array.isArray(value) && !isExactNumber(value)
  );
}

export function asObject(value: unknown): JsonObject {
  return isObject(value) ? value : {};
}

/** Text as it is, and anything else as JSON. */
export function asText(value: unknown): string {
  return typeof value === "string" ? value : (JSON.stringify(value) ?? "");
}

export function pretty(value: unknown): string {
  return JSON.stringify(value ?? null, null, 2);
}

export function parsed(text: string): Parsed {
  try {
    return { value: JSON.parse(text, exactly) };
  } catch (error) {
    return { problem: error instanceof RangeError ? error.message : explanation(text) };
  }
}

function exactly(key: string, value: unknown, context?: { source?: string }): unknown {
  const kept = keepDigits(key, value, context);
  // These would be sent as null, or with other digits.
  if (
    typeof kept === "number" &&
    (!Number.isFinite(kept) || (!JSON.rawJSON && Math.abs(kept) > 2 ** 53))
  ) {
    throw new RangeError("A number here is too large to send exactly.");
  }
  return kept;
}

function explanation(text: string): string {
  const errors: ParseError[] = [];
  parse(text, errors, { disallowComments: true });
  const [first] = errors;
  if (!first) return "This is not valid JSON.";
  const lines = text.slice(0, first.offset).split("\n");
  const what = EXPLANATIONS[printParseErrorCode(first.error)] ?? "this is not valid JSON";
  return `Line ${lines.length}, column ${(lines.at(-1) ?? "").length + 1}: ${what}.`;
}

/** A Float of the API. One written as `30.0` arrives as raw JSON, like any that would change. */
export function asNumber(float: number): number {
  return Number(JSON.stringify(float));
}
