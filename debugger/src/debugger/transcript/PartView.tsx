import { Brain, CornerDownRight, Paperclip, TriangleAlert, Wrench } from "lucide-react";
import { type ReactNode, useState } from "react";
import type {
  PieceFragment,
  ShownMessageFragment,
  ShownPartFragment,
} from "../../generated/graphql";
import { Editable, EditButton } from "../actions/Editable";
import type { Shown } from "../actions/editing";
import { JsonView } from "../parts/JsonView";
import { asText, isObject, parsed } from "../parts/json";
import { Markdown } from "../parts/Markdown";
import { counted } from "../parts/words";

const LONGEST_LINE = 110;
const FOLDED = { characters: 600, lines: 8 };

export interface Links {
  isEditable: boolean;
  choose(call: number): void;
}

interface Props {
  part: ShownPartFragment;
  message: ShownMessageFragment;
  /** Or else the message's heading has its button. */
  hasEdit: boolean;
  links: Links;
}

export function PartView({ part, message, hasEdit, links }: Props) {
  const shown = shownAs(hasEdit ? "this part" : "the message", part, links);
  const edit = hasEdit && <EditButton {...shown} />;
  switch (part.kind) {
    case "TEXT":
      return (
        <div className="piece">
          <Editable {...shown}>
            {message.role === "system" ? (
              <Folded part={part}>{(text) => <Markdown text={text} />}</Folded>
            ) : (
              <div>
                <Markdown text={part.text} />
                <Omitted part={part} />
              </div>
            )}
          </Editable>
          {edit}
        </div>
      );
    case "REASONING":
      return <Reasoning part={part} />;
    case "TOOL_CALL":
      return <ToolUse call={part} isInNew={message.isNew} links={links} />;
    case "TOOL_RESULT":
      return (
        <div className="tool-use">
          <ToolResult result={part} name={part.name} isMarked={false} links={links} />
        </div>
      );
    case "ATTACHMENT":
      return (
        <p className="attachment row muted">
          <Paperclip /> {part.name} <bdi className="clipped">{part.text}</bdi>
        </p>
      );
    default:
      return (
        <div className="piece">
          <Editable {...shown}>
            <Value part={part} />
          </Editable>
          {edit}
        </div>
      );
  }
}

export function shownAs(what: string, part: PieceFragment, links: Links): Shown {
  return { what, place: links.isEditable ? part.place : null };
}

function Reasoning({ part }: { part: PieceFragment }) {
  const [isOpen, setOpen] = useState(false);
  return (
    <details className="reasoning" onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary className="row muted">
        <Brain /> Reasoning
        {!isOpen && <i className="clipped">{part.text.slice(0, 200)}</i>}
      </summary>
      {isOpen && <Markdown text={part.text || "The provider does not give its text."} />}
      {isOpen && <Omitted part={part} />}
    </details>
  );
}

function ToolUse(props: { call: ShownPartFragment; isInNew: boolean; links: Links }) {
  const { call, isInNew, links } = props;
  const { name, result } = call;
  const line = onOneLine(call);
  const shown = shownAs(`the arguments of ${name}`, call, links);
  return (
    <div className="tool-use">
      <div className="piece">
        <Wrench aria-label="Tool call" />
        <div>
          <code>
            <b>{name}</b>
            {line !== undefined && <bdi>({line})</bdi>}
          </code>
          <Editable {...shown}>{line === undefined && <Value part={call} />}</Editable>
        </div>
        <span className="row controls">
          {call.isError && <span className="tag red">Invalid</span>}
          <EditButton {...shown} />
        </span>
      </div>
      {result && (
        <ToolResult result={result} name={name} isMarked={result.isNew && !isInNew} links={links} />
      )}
    </div>
  );
}

interface ResultProps {
  result: PieceFragment;
  name: string | null;
  isMarked: boolean;
  links: Links;
}

function ToolResult({ result, name, isMarked, links }: ResultProps) {
  const Icon = result.isError ? TriangleAlert : CornerDownRight;
  const shown = shownAs(`the result of ${name ?? "the tool"}`, result, links);
  return (
    <div className={`piece returned ${result.isError ? "failed" : ""}`}>
      <Icon aria-label={result.isError ? "Failure" : "Result"} />
      <Editable {...shown}>
        <Value part={result} />
      </Editable>
      <span className="row controls">
        {isMarked && <span className="tag green">New</span>}
        <EditButton {...shown} />
      </span>
    </div>
  );
}

/** Tools speak JSON or plain text, which Markdown would mangle. */
function Value({ part }: { part: PieceFragment }) {
  const value = structured(part);
  if (value !== undefined) return <JsonView value={value} />;
  return (
    <Folded part={part}>{(text) => <pre className="verbatim">{text || "(empty)"}</pre>}</Folded>
  );
}

function Folded({ part, children }: { part: PieceFragment; children(text: string): ReactNode }) {
  const [isOpen, setOpen] = useState(false);
  const start = part.text.slice(0, FOLDED.characters).split("\n", FOLDED.lines).join("\n");
  const rest = part.text.length - start.length;
  const folds = rest > 0 && (rest > FOLDED.characters / 3 || part.omittedCharacters > 0);
  return (
    <div>
      {children(folds && !isOpen ? `${start}…` : part.text)}
      {(isOpen || !folds) && <Omitted part={part} />}
      {folds && (
        <button
          type="button"
          className="link"
          aria-expanded={isOpen}
          onClick={() => setOpen(!isOpen)}
        >
          {isOpen ? "Show less" : `${counted(rest + part.omittedCharacters, "more character")}`}
        </button>
      )}
    </div>
  );
}

function Omitted({ part: { omittedCharacters: count } }: { part: PieceFragment }) {
  return count > 0 && <p className="muted">{counted(count, "more character")} not shown.</p>;
}

function structured({ text, omittedCharacters }: PieceFragment): unknown {
  if (omittedCharacters || !/^\s*[[{]/.test(text)) return undefined;
  try {
    return parsed(text).value;
  } catch {
    return undefined; // nested too deeply
  }
}

/** Short arguments, as they would be written in a call. */
function onOneLine(call: PieceFragment): string | undefined {
  const value = structured(call);
  const line = isObject(value)
    ? Object.entries(value)
        .map(([key, one]) => `${key}: ${JSON.stringify(one)}`)
        .join(", ")
    : asText(call.text);
  return line.length <= LONGEST_LINE && !line.includes("\n") ? line : undefined;
}
