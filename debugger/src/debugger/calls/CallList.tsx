import { useVirtualizer } from "@tanstack/react-virtual";
import { TriangleAlert } from "lucide-react";
import { type KeyboardEvent, useEffect, useRef, useState } from "react";
import { Loaded, Problem } from "../parts/Feedback";
import { useSettled } from "../parts/settled";
import { counted } from "../parts/words";
import type { Branch } from "../run/tree";
import { CallLine } from "./CallLine";
import { type Chosen, callAtOffset, chooseCall, useCallPath } from "./chosen";
import { type Line, useLines, useOutline } from "./lines";
import { lineOf, type Outline } from "./outline";
import "./calls.css";

const HEIGHTS = { wide: 30, narrow: 46 };
const SETTLING_MILLISECONDS = 90;

interface Props {
  branch: Branch;
  at: number;
  chosen: Chosen | undefined;
  /** Beside another view, a call takes two lines. */
  width: keyof typeof HEIGHTS;
}

/** One row for each call as of the cursor. Only the pages in view are loaded. */
export function CallList({ branch, at, chosen, width }: Props) {
  const path = useCallPath();
  const [opened, setOpened] = useState(() => path.slice(1).map((_, n) => path.slice(0, n + 1)));
  const { outline, isBehind } = useOutline(branch, at, opened);
  const failure = outline.data?.firstFailure;

  function toggle(child: number[]) {
    const others = opened.filter((one) => `${one}` !== `${child}`);
    setOpened(others.length < opened.length ? others : [...opened, child]);
  }
  async function goTo(offset: number) {
    const row = await callAtOffset(branch.id, at, offset);
    if (row) chooseCall([row.sequence]);
  }

  return (
    <section className={`panel call-list ${width}`} aria-label="Calls" aria-busy={isBehind}>
      <header>
        <h2>{outline.data ? counted(outline.data.count, "call") : "Calls"}</h2>
        {failure != null && (
          <button type="button" className="link red toned" onClick={() => goTo(failure)}>
            <TriangleAlert /> First failure
          </button>
        )}
        {width === "wide" && outline.data?.hasTimes && (
          <span className="figures muted push" aria-hidden>
            <span>Time</span>
            <span>Tokens</span>
            <span>Cost</span>
          </span>
        )}
      </header>
      <Loaded query={outline}>
        {(found) =>
          found.count ? (
            <Tree key={width} outline={found} chosen={chosen} width={width} onToggle={toggle} />
          ) : (
            <p className="note">Nothing has been called at this point.</p>
          )
        }
      </Loaded>
    </section>
  );
}

interface TreeProps extends Pick<Props, "chosen" | "width"> {
  outline: Outline;
  onToggle(child: number[]): void;
}

function Tree({ outline, chosen, width, onToggle }: TreeProps) {
  const [height, last] = [HEIGHTS[width], outline.lines - 1];
  const chosenLine = chosen && lineOf(outline, chosen.within, chosen.row.offset);
  // Where the keys have got to. The address follows once they rest, and the row has loaded.
  const [moving, setMoving] = useState<number>();
  if (moving !== undefined && (moving === chosenLine || moving > last)) setMoving(undefined);
  const active = moving ?? chosenLine;
  // With nothing chosen it follows the latest call, but stays put as a child is opened.
  const inView = active ?? (outline.children.length ? undefined : last);

  const scroller = useRef<HTMLDivElement>(null);
  const rows = useVirtualizer({
    count: outline.lines,
    getScrollElement: () => scroller.current,
    estimateSize: () => height,
    initialOffset: Math.max(0, (inView ?? 0) - 10) * height,
    overscan: 4,
    scrollPaddingStart: height,
    scrollPaddingEnd: height,
  });
  const visible = rows.getVirtualItems();
  const { lineAt, failed } = useLines(
    outline,
    visible.map(({ index }) => index),
  );
  const isLaidOut = Boolean(rows.scrollRect?.height);
  useEffect(() => {
    if (inView !== undefined && isLaidOut) rows.scrollToIndex(inView);
  }, [rows, inView, isLaidOut]);

  const rested = useSettled(moving, SETTLING_MILLISECONDS);
  const reached = moving !== undefined && rested === moving && pathTo(lineAt(moving))?.join(".");
  useEffect(() => {
    if (reached) chooseCall(reached.split(".").map(Number), true);
  }, [reached]);

  const toggle = ({ of, row }: Line) => row && onToggle([...of.path, row.firstSequence]);

  function onKeyDown(event: KeyboardEvent) {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const line = active === undefined ? undefined : lineAt(active);
    const isOpen = line && isOpened(line);
    const from = active ?? (event.key.endsWith("Up") ? last + 1 : -1);
    const to = {
      ArrowUp: from - 1,
      ArrowDown: from + 1,
      PageUp: from - 15,
      PageDown: from + 15,
      Home: 0,
      End: last,
    }[event.key];
    if (to !== undefined) setMoving(Math.max(0, Math.min(to, last)));
    else if (event.key === "Escape") {
      setMoving(undefined);
      chooseCall(null);
    } else if (event.key === "ArrowLeft" || event.key === "ArrowRight") {
      if (line && isOpen === (event.key === "ArrowLeft")) toggle(line);
    } else return;
    event.preventDefault();
  }

  return (
    <>
      <Problem error={failed?.error ?? null} retry={() => failed?.refetch()} />
      <div
        ref={scroller}
        role="tree"
        tabIndex={0}
        aria-label="Calls"
        aria-activedescendant={
          visible.some(({ index }) => index === active) ? `call-${active}` : undefined
        }
        onKeyDown={onKeyDown}
      >
        <div style={{ height: rows.getTotalSize() }}>
          {visible.map(({ index, start }) => {
            const line = lineAt(index);
            const depth = line.of.depth + (line.row?.depth ?? 0);
            return (
              // biome-ignore lint/a11y/useKeyWithClickEvents: the tree takes the keys
              <div
                key={index}
                id={`call-${index}`}
                role="treeitem"
                tabIndex={-1}
                aria-level={depth + 1}
                aria-selected={index === active}
                aria-expanded={isOpened(line)}
                aria-label={line.row ? undefined : "Loading"}
                style={{ height, transform: `translateY(${start}px)` }}
                onMouseDown={(press) => {
                  press.preventDefault();
                  scroller.current?.focus();
                }}
                onClick={() => {
                  setMoving(undefined);
                  chooseCall(pathTo(line));
                }}
              >
                {line.row && (
                  <CallLine
                    row={line.row}
                    of={line.of}
                    depth={depth}
                    onToggle={() => toggle(line)}
                  />
                )}
              </div>
            );
          })}
        </div>
      </div>
    </>
  );
}

function pathTo({ of, row }: Line): number[] | null {
  return row ? [...of.path, row.sequence] : null;
}

/** Undefined for a row that has no child to open. */
function isOpened({ of, offset, row }: Line): boolean | undefined {
  return row?.childWorkflowId ? of.children.some(([after]) => after === offset) : undefined;
}
