/** Text that nobody vouches for, as Markdown. It can load nothing, and run nothing. */

import { Component, memo, type ReactNode, useDeferredValue, useState } from "react";
import ReactMarkdown, { type Components } from "react-markdown";
import remarkGfm from "remark-gfm";
import { counted } from "./words";
import "./markdown.css";

// The parser takes quadratic time over some texts. Past any of these, text is shown as it is.
const MOST = {
  characters: 20_000,
  lines: 600,
  marks: 1200,
  marksInABlock: 400,
  cells: 2000,
  word: 1500,
};
const DEEP_NESTING =
  /^(?:[ \t]*(?:>|[-+*][ \t]|\d{1,9}[.)][ \t])){12}|^[ \t]{40,}(?:[->+*]|\d+\.)/m;
const MARKS = /[*_~[\]<`@&]/g;
const FIRST_SHOWN = 100_000;

interface Props {
  text: string;
  /** If it is being streamed, drawing it gives way to the reader's keys and clicks. */
  isGrowing?: boolean;
}

export function Markdown({ text, isGrowing }: Props) {
  const deferred = useDeferredValue(text);
  return <Formatted text={isGrowing ? deferred : text} />;
}

const Formatted = memo(({ text }: { text: string }) => {
  if (!isCheap(text)) return <Plain text={text} />;
  return (
    <OrElse fallback={<Plain text={text} />}>
      <div className="markdown">
        <ReactMarkdown remarkPlugins={PLUGINS} components={COMPONENTS} urlTransform={safeAddress}>
          {text}
        </ReactMarkdown>
      </div>
    </OrElse>
  );
});

function Plain({ text }: { text: string }) {
  const [shown, setShown] = useState(FIRST_SHOWN);
  return (
    <div className="markdown">
      <p>{text.slice(0, shown)}</p>
      {text.length > shown && (
        <button type="button" className="link" onClick={() => setShown(shown + FIRST_SHOWN)}>
          … {counted(text.length - shown, "more character")}
        </button>
      )}
    </div>
  );
}

function isCheap(text: string): boolean {
  if (text.length > MOST.characters || text.split(/\r\n?|\n/).length > MOST.lines) return false;
  const marks = (block: string) => block.match(MARKS)?.length ?? 0;
  // A table's short rows are filled out to the width of its first.
  const cells = (block: string) => {
    const lines = block.split(/\r\n?|\n/);
    return lines.length * Math.max(...lines.map((line) => line.split("|").length - 1));
  };
  const blocks = text.split("\n\n");
  return (
    marks(text) <= MOST.marks &&
    blocks.every((block) => marks(block) <= MOST.marksInABlock) &&
    blocks.reduce((sum, block) => sum + cells(block), 0) <= MOST.cells &&
    !text.split(/\s/).some((word) => word.length > MOST.word) &&
    !DEEP_NESTING.test(text)
  );
}

/** A relative address would lead into the debugger itself, so that is dead too. */
function safeAddress(address: string): string | undefined {
  return /^(https?:\/\/|mailto:)/i.test(address) ? address : undefined;
}

interface Node {
  type: string;
  value?: string;
  children?: Node[];
}

/** Prompts are full of tags such as `<context>`, which must be read and never obeyed. */
function htmlAsText() {
  const visit = (parent: Node) => {
    const holdsBlocks = ["root", "blockquote", "listItem"].includes(parent.type);
    parent.children = parent.children?.map((node) => {
      if (node.type !== "html") return node.children ? visit(node) : node;
      const text = { type: "text", value: node.value };
      return holdsBlocks ? { type: "paragraph", children: [text] } : text;
    });
    return parent;
  };
  return (tree: Node) => void visit(tree);
}

const PLUGINS = [remarkGfm, htmlAsText];

function Anchor({ href, children }: { href?: string; children?: ReactNode }) {
  if (!href) return <span>{children}</span>;
  return (
    <a href={href} title={href} target="_blank" rel="noopener noreferrer nofollow">
      {children}
    </a>
  );
}

// A message's headings are no part of the page's outline.
function heading(level: number) {
  return ({ children }: { children?: ReactNode }) => (
    <p className={`heading level-${level}`}>{children}</p>
  );
}

const COMPONENTS: Components = {
  ...Object.fromEntries([1, 2, 3, 4, 5, 6].map((level) => [`h${level}`, heading(level)])),
  a: Anchor,
  img: ({ src, alt }) => (
    <span className="muted" title={src}>
      [image{alt && `: ${alt}`}]
    </span>
  ),
  input: ({ checked }) => (
    <span role="img" aria-label={checked ? "Done" : "To do"}>
      {checked ? "☑" : "☐"}
    </span>
  ),
  // Footnotes come with ids, which must not collide with the page's.
  li: ({ children, className }) => <li className={className}>{children}</li>,
};

class OrElse extends Component<{ fallback: ReactNode; children: ReactNode }> {
  override state = { hasFailed: false };

  static getDerivedStateFromError() {
    return { hasFailed: true };
  }

  override render() {
    return this.state.hasFailed ? this.props.fallback : this.props.children;
  }
}
