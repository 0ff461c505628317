/** Telling a chat's message among users' JSON, so that it can be read without opening it. */

import { asObject, isObject } from "./json";

export interface Message {
  role: string;
  text: string;
}

// LangChain has the role in `type`, and the providers in `role`.
const LANGCHAIN_ROLES = new Set<unknown>(["human", "ai", "system", "tool"]);

export function messageIn(value: unknown): Message | undefined {
  if (!isObject(value) || !("content" in value)) return undefined;
  const role = LANGCHAIN_ROLES.has(value.type) ? value.type : value.role;
  if (typeof role !== "string") return undefined;
  const parts = [value.content ?? []].flat().map(textOf);
  const calls = [value.tool_calls ?? []].flat().map(callOf);
  return { role, text: [...parts, ...calls].filter(Boolean).join("\n") };
}

function textOf(part: unknown): string {
  if (typeof part === "string") return part;
  const { text, type } = asObject(part);
  if (typeof text === "string") return text;
  return typeof type === "string" ? `[${type}]` : JSON.stringify(part);
}

function callOf(call: unknown): string {
  const { name, args, arguments: text } = asObject(asObject(call).function ?? call);
  if (typeof name !== "string") return "";
  return `${name}(${typeof text === "string" ? text : JSON.stringify(args ?? {})})`;
}
