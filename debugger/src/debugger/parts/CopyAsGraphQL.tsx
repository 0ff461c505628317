import { Check, Copy } from "lucide-react";
import { useEffect, useState } from "react";
import { isObject, pretty } from "./json";

const NAME = /^[_A-Za-z]\w*$/;
const ENUM_FIELDS = new Set(["rerun", "speaker", "type"]);
const STRUCTURED_FIELDS = new Set(["inject", "events"]);

interface Props {
  mutation: { toString(): string };
  /** Left out while the form is not valid. */
  input: object | undefined;
  label?: string;
}

/** Copies the mutation that an action would send, ready to paste into GraphiQL. */
export function CopyAsGraphQL({ mutation, input, label = "Copy as GraphQL" }: Props) {
  const [copied, setCopied] = useState(false);
  useEffect(() => {
    if (!copied) return;
    const timer = setTimeout(setCopied, 1500, false);
    return () => clearTimeout(timer);
  }, [copied]);

  async function copy() {
    const text = asGraphQL(mutation.toString(), input ?? {});
    try {
      await navigator.clipboard.writeText(text);
      setCopied(true);
    } catch {
      // Without TLS, a page from another machine may not write to the clipboard.
      prompt("Copy this:", text.replace(/\n */g, " "));
    }
  }

  return (
    <button type="button" className="quiet" disabled={!input} onClick={copy}>
      {copied ? <Check /> : <Copy />} {copied ? "Copied" : label}
    </button>
  );
}

function asGraphQL(mutation: string, input: object): string {
  const text = mutation.trim();
  try {
    const inline = literal(input, true);
    return text.replace(/\(\$input: \w+!\)/, "").replace("$input", () => inline);
  } catch {
    // GraphQL has no way to write a key such as "first name".
    return `${text}\n\n# Variables:\n${pretty({ input }).replace(/^/gm, "# ")}`;
  }
}

/** `typed` is false inside users' JSON, where no text is an enum's value. */
function literal(value: unknown, typed: boolean): string {
  if (Array.isArray(value)) return `[${value.map((item) => literal(item, typed)).join(", ")}]`;
  if (!isObject(value)) return JSON.stringify(value);
  const fields = Object.entries(value).filter(([, member]) => member !== undefined);
  const written = fields.map(([key, member]) => {
    if (!NAME.test(key)) throw new SyntaxError(key);
    const isEnum = typed && ENUM_FIELDS.has(key);
    return `${key}: ${isEnum ? member : literal(member, typed && STRUCTURED_FIELDS.has(key))}`;
  });
  return `{${written.join(", ")}}`;
}
