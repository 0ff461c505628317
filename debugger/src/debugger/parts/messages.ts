/**
 * Telling a message among users' JSON, so that it can be read without opening it.
 * It knows the shapes that branchline/domain/calls/messages.py does, but only to sum them up.
 */

import { asObject, asText, isObject, type JsonObject } from "./json";

export interface Message {
  role: string;
  text: string;
}

const MOST_PARTS = 20;
const LANGCHAIN_TYPES = new Set(["human", "ai", "system", "tool", "function"]);
const CALL = /(_call|-call|tool_use)$/;
const RESULT = /(_call_output|tool_result|tool-return)$/;
const SAID = ["content", "text", "parts", "refusal", "tool_calls", "toolCalls", "function_call"];
const PYDANTIC_ROLES = new Map([
  ["system-prompt", "system"],
  ["user-prompt", "user"],
  ["retry-prompt", "user"],
  ["text", "assistant"],
  ["thinking", "assistant"],
]);

export function messageIn(value: unknown): Message | undefined {
  if (!isObject(value)) return undefined;
  const [fields, type] = unwrapped(value);
  const role = roleOf(fields, type);
  if (role) {
    const parts = listed(fields.content ?? fields.text ?? fields.parts ?? fields.refusal);
    const calls = listed(fields.tool_calls ?? fields.toolCalls ?? fields.function_call);
    const lines = [...parts.map(textOf), ...calls.map(callOf)];
    return { role, text: [...new Set(lines)].filter(Boolean).join("\n") };
  }
  // Pydantic AI's parts and the items of OpenAI's Responses stand alone.
  const kind = kindOf(value);
  if (!("part_kind" in value || "call_id" in value || (kind === "reasoning" && value.summary))) {
    return undefined;
  }
  const speaker = speakerOf(kind);
  return speaker ? { role: speaker, text: textOf(value) } : undefined;
}

/** LangChain has three ways to wrap a message's fields. */
function unwrapped(value: JsonObject): [JsonObject, unknown] {
  if ("lc" in value && Array.isArray(value.id)) return [asObject(value.kwargs), value.id.at(-1)];
  if (value.$type === "object") return [asObject(value.value), value.class];
  return [
    "content" in asObject(value.data) && value.type ? asObject(value.data) : value,
    value.type,
  ];
}

function roleOf(fields: JsonObject, type: unknown): string | undefined {
  if (!SAID.some((key) => key in fields)) return undefined;
  if (typeof fields.role === "string") return fields.role;
  if (Array.isArray(fields.parts)) {
    if (fields.kind === "response") return "assistant";
    if (fields.kind === "request")
      return speakerOf(kindOf(asObject(fields.parts.at(-1)))) ?? "user";
  }
  const name = typeof type === "string" ? type.replace(/Message(Chunk)?$/, "").toLowerCase() : "";
  return LANGCHAIN_TYPES.has(name) && "content" in fields ? name : undefined;
}

function speakerOf(kind: string): string | undefined {
  if (RESULT.test(kind)) return "tool";
  return CALL.test(kind) || kind === "reasoning" ? "assistant" : PYDANTIC_ROLES.get(kind);
}

function kindOf(part: JsonObject): string {
  const kind = part.part_kind ?? part.type;
  return typeof kind === "string" ? kind : "";
}

function listed(value: unknown): unknown[] {
  return Array.isArray(value) ? value.slice(0, MOST_PARTS) : value == null ? [] : [value];
}

function textOf(part: unknown): string {
  if (!isObject(part)) return asText(part);
  const kind = kindOf(part);
  if (CALL.test(kind)) return callOf(part);
  if (/thinking|reasoning/.test(kind)) return "[reasoning]";
  const inner = part.text ?? part.content ?? part.output;
  if (kind && inner != null) return listed(inner).map(textOf).join("\n");
  return kind ? `[${kind}]` : typeof inner === "string" ? inner : JSON.stringify(part);
}

function callOf(call: unknown): string {
  const fields = asObject(asObject(call).function ?? asObject(call).custom ?? call);
  const name = fields.name ?? fields.tool_name ?? fields.type;
  const given = fields.arguments ?? fields.args ?? fields.input ?? fields.action ?? {};
  return typeof name === "string" ? `${name}(${asText(given)})` : "";
}
