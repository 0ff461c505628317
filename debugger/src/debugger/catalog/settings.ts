/** A service's connection or a tool's operation as a form: a field for each usual key, and JSON for the rest. */

import type { ServiceType } from "../../generated/graphql";
import { asObject, asText, isObject, type JsonObject, parsed, pretty } from "../parts/json";

export interface Setting {
  key: string;
  label: string;
  kind?: "lines" | "number" | "switch";
  hint?: string;
  placeholder?: string;
  required?: boolean;
}

const PRIVATE = "A private address, such as this machine's, must be in BRANCHLINE_ALLOW_HOSTS.";
const address = (key: string, placeholder: string): Setting => ({
  key,
  label: "URL",
  placeholder,
  hint: PRIVATE,
  required: true,
});
const ownAddress: Setting = {
  key: "baseUrl",
  label: "URL (optional)",
  hint: "Leave it empty, unless you reach the provider through a gateway.",
};

interface Provider {
  label: string;
  /** What a service of it is called until it is named. */
  name: string;
  type: ServiceType;
  settings: Setting[];
}

export const PROVIDERS = {
  OPENAI: { label: "OpenAI", name: "OpenAI", type: "OPENAI", settings: [ownAddress] },
  ANTHROPIC: { label: "Anthropic", name: "Anthropic", type: "ANTHROPIC", settings: [ownAddress] },
  COMPATIBLE: {
    label: "A server compatible with OpenAI",
    name: "Model server",
    type: "OPENAI",
    settings: [address("baseUrl", "http://localhost:11434/v1")],
  },
  HTTP: {
    label: "An HTTP API",
    name: "HTTP API",
    type: "HTTP",
    settings: [address("baseUrl", "https://api.example.com/v1")],
  },
  MCP: {
    label: "An MCP server",
    name: "MCP server",
    type: "MCP",
    settings: [{ ...address("url", "https://mcp.example.com/mcp"), required: false }],
  },
  GRAPH: {
    label: "A graph database",
    name: "Graph database",
    type: "GRAPH",
    settings: [
      address("url", "falkor://graph.example.com:6379"),
      { key: "database", label: "Database", required: true },
      { key: "username", label: "User (optional)" },
    ],
  },
  PLUGIN: {
    label: "An adapter of your own",
    name: "Plugin",
    type: "PLUGIN",
    settings: [{ key: "adapter", label: "Adapter", required: true }],
  },
} satisfies Record<string, Provider>;
export type ProviderName = keyof typeof PROVIDERS;

const MODEL: Setting[] = [
  { key: "model", label: "Model", hint: "Its id, as the provider writes it.", required: true },
  { key: "system", label: "System prompt (optional)", kind: "lines" },
  {
    key: "prompt",
    label: "Fixed prompt (optional)",
    kind: "lines",
    hint: `It may hold expressions, such as \${{ input.topic }}. A chat or memory needs a tool with none.`,
  },
  { key: "maxTokens", label: "Most tokens in a reply (optional)", kind: "number" },
  { key: "stream", label: "Stream the reply as it is written", kind: "switch" },
];

export const OPERATIONS: Record<ServiceType, Setting[]> = {
  OPENAI: MODEL,
  ANTHROPIC: MODEL,
  HTTP: [
    { key: "method", label: "Method", placeholder: "POST" },
    { key: "path", label: "Path", placeholder: "/cities/{city}", hint: "Below the service's URL." },
  ],
  MCP: [{ key: "tool", label: "The server's name for the tool", required: true }],
  GRAPH: [{ key: "query", label: "Cypher query", kind: "lines", required: true }],
  PLUGIN: [],
};

/** What is typed, by key. `rest` is the JSON of the keys that have no field. */
export interface Typed {
  fields: Record<string, string>;
  rest: string;
}

export function typedFrom(settings: Setting[], value: unknown): Typed {
  const entries = Object.entries(asObject(value)).filter(([, one]) => one !== null);
  const hasField = (key: string) => settings.some((one) => one.key === key);
  const rest = Object.entries(asObject(value)).filter(([key]) => !hasField(key));
  return {
    fields: Object.fromEntries(
      entries.filter(([key]) => hasField(key)).map(([key, one]) => [key, asText(one)]),
    ),
    rest: rest.length ? pretty(Object.fromEntries(rest)) : "",
  };
}

/** The object to send. Only JSON is judged here: the server judges the rest. */
export function objectFrom(
  settings: Setting[],
  { fields, rest }: Typed,
): { value?: JsonObject; problem?: string } {
  const { value, problem } = parsed(rest.trim() || "{}");
  if (!isObject(value)) return { problem: problem ?? "Expected an object, in { and }." };
  for (const { key, kind } of settings) {
    const text = fields[key] ?? "";
    if (!text.trim()) continue;
    if (kind === "number" || kind === "switch") value[key] = parsed(text).value ?? text;
    else value[key] = kind === "lines" ? text : text.trim();
  }
  return { value };
}
