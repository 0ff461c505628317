import { useState } from "react";
import { JSONTree, type KeyPath } from "react-json-tree";
import { isExactNumber, isObject } from "./json";
import { messageIn } from "./messages";
import { counted } from "./words";
import "./parts.css";

const MOST_CHILDREN = 100;
const MOST_OPEN_CHILDREN = 12;
const SHORT_TEXT = 240;

// The library's own styles are inline. Naming a class for each part replaces them.
const THEME = Object.fromEntries(
  [
    ...["tree", "value", "label", "valueLabel", "valueText", "rootNode", "rootNodeChildren"],
    ...["nestedNode", "nestedNodeLabel", "nestedNodeItemString", "nestedNodeChildren"],
    ...["nestedNodeItemType", "arrowContainer", "arrow", "arrowSign", "arrowSignInner"],
  ].map((part) => [part, () => ({ className: `json-${part}`, style: {} })]),
);

/** Any JSON value. Long text, large lists and objects, and chats' messages start folded. */
export function JsonView({ value, levels = 2 }: { value: unknown; levels?: number }) {
  if (sizeOf(value) === 0) return <Leaf value={value} />;
  const folded = sizeOf(value) > MOST_OPEN_CHILDREN || levels === 0 || !!messageIn(value);
  return (
    <div className="json">
      <JSONTree
        data={value}
        theme={THEME}
        hideRoot={!folded}
        keyPath={[""]}
        collectionLimit={0}
        postprocessValue={inRanges}
        isCustomNode={(node) => sizeOf(node) === 0}
        shouldExpandNodeInitially={(path, node) =>
          !folded && path.length < levels && sizeOf(node) <= MOST_OPEN_CHILDREN && !messageIn(node)
        }
        getItemString={(_type, node) => <Summary value={node} />}
        labelRenderer={label}
        valueRenderer={(_text, leaf) => <Leaf value={leaf} />}
      />
    </div>
  );
}

function label([key]: KeyPath, _type: string, expanded: boolean, expandable: boolean) {
  if (!expandable) return <span className="json-key">{key}</span>;
  // A click reaches the library's label. Being a button brings the keyboard too.
  return (
    <button
      type="button"
      className="json-key"
      aria-expanded={expanded}
      aria-label={`${key}` || "Value"}
    >
      {key}
    </button>
  );
}

function Leaf({ value }: { value: unknown }) {
  const [shown, setShown] = useState(SHORT_TEXT);
  if (typeof value !== "string") {
    return <span className="json-leaf json-literal">{JSON.stringify(value ?? null)}</span>;
  }
  const hidden = value.length > shown + SHORT_TEXT ? value.length - shown : 0;
  return (
    <span className="json-leaf json-text">
      "{hidden ? value.slice(0, shown) : value}
      {hidden > 0 ? (
        <button type="button" className="link" onClick={() => setShown(shown * 50)}>
          … {counted(hidden, "more character")}
        </button>
      ) : (
        '"'
      )}
    </span>
  );
}

function Summary({ value }: { value: unknown }) {
  const message = messageIn(value);
  const last = Array.isArray(value) && messageIn(value.at(-1));
  if (last) return `[${counted(value.length, "message")}]`;
  if (!message) return summaryOf(value);
  return (
    <span className="json-message">
      <b>{message.role.slice(0, 24)}</b> <bdi>{message.text.slice(0, SHORT_TEXT)}</bdi>
      {message.text.length > SHORT_TEXT && "…"}
    </span>
  );
}

function sizeOf(value: unknown): number {
  if (Array.isArray(value)) return value.length;
  return isObject(value) && !isExactNumber(value) ? Object.keys(value).length : 0;
}

/** What each stand-in made by `inRanges` stands for. */
const summaries = new WeakMap<object, string>();

function summaryOf(value: unknown): string {
  const own = Array.isArray(value)
    ? `[${counted(value.length, "item")}]`
    : `{${counted(sizeOf(value), "key")}}`;
  return summaries.get(value as object) ?? own;
}

/** Group a large collection's members, so that opening it never draws more than a hundred. */
function inRanges(value: unknown): unknown {
  const size = sizeOf(value);
  if (size <= MOST_CHILDREN) return value;
  const members = Object.entries(value as object);
  const step = MOST_CHILDREN ** Math.ceil(Math.log(size) / Math.log(MOST_CHILDREN) - 1 - 1e-9);
  const ranges: Record<string, unknown> = Object.create(null);
  for (let start = 0; start < size; start += step) {
    const part = members.slice(start, start + step);
    const range = Object.fromEntries(part);
    summaries.set(range, "");
    ranges[`${part[0]?.[0]} … ${part.at(-1)?.[0]}`] = range;
  }
  summaries.set(ranges, summaryOf(value));
  return ranges;
}
