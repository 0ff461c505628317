/** Telling what a message or a reply says from the ids and counts around it. */

import { asObject, isObject, type JsonObject } from "../parts/json";
import { isSame } from "./typed";

const SAID = new Set([
  ...["role", "content", "text", "thinking", "parts", "choices", "message", "output"],
  ...["tool_calls", "toolCalls", "function", "name", "tool_name", "arguments", "args", "input"],
]);
const SIGNS = [
  ["role", "content"],
  ["role", "tool_calls"],
  ["type", "content"],
  ["type", "text"],
  ["type", "function"],
  ["type", "name", "input"],
  ["id", "name", "arguments"],
  ["id", "name", "args"],
  ["object", "choices"],
  ["object", "output"],
  ["message", "finish_reason"],
  ["kind", "parts"],
  ["part_kind"],
];

/** Its keys that are kept, but shown only on request. */
export function bookkeepingOf(value: JsonObject): string[] {
  const keys = Object.keys(value);
  if (value.$type === "object") return keys.filter((key) => key !== "value");
  if (!SIGNS.some((sign) => sign.every((key) => key in value)))
    return keys.filter((key) => key.startsWith("$"));
  const isEmpty = (key: string) => value[key] === null || isSame(value[key], []);
  return keys.filter((key) => !SAID.has(key) || (key !== "content" && isEmpty(key)));
}

/** No model wrote an edited message, so it loses the count of tokens that LangChain keeps in it. */
export function withoutTokens(before: unknown, after: unknown): unknown {
  if (isSame(before, after)) return after;
  if (Array.isArray(after)) {
    const old = Array.isArray(before) ? before : [];
    const known = new Set(old.map((one) => JSON.stringify(one)));
    return after.map((one, at) =>
      known.has(JSON.stringify(one)) ? one : withoutTokens(old[at], one),
    );
  }
  if (!isObject(after)) return after;
  if (after.$type !== "message") {
    const old = asObject(before);
    return Object.fromEntries(
      Object.entries(after).map(([key, one]) => [key, withoutTokens(old[key], one)]),
    );
  }
  const { usage_metadata: _, ...message } = after;
  if (!isObject(message.response_metadata)) return message;
  const { usage: _usage, token_usage: _tokens, ...rest } = message.response_metadata;
  return { ...message, response_metadata: rest };
}
