/** The scrolling, loading, choosing and opening of rows, for the list of calls and the waterfall. */

import { useVirtualizer } from "@tanstack/react-virtual";
import { type KeyboardEvent, type ReactNode, useEffect, useRef, useState } from "react";
import type { ListedCallFragment } from "../../generated/graphql";
import { Problem } from "../parts/Feedback";
import { useSettled } from "../parts/settled";
import { canOpen } from "./calls";
import { type Chosen, chooseCall, useCallPath } from "./chosen";
import { type Line, useLines } from "./lines";
import { lineOf, type Outline } from "./outline";

const SETTLING_MILLISECONDS = 90;

/** Those of the open children and the folded groups. At first, the children around the chosen call. */
export function useToggled() {
  const path = useCallPath();
  const [paths, setPaths] = useState(() => path.slice(1).map((_, n) => path.slice(0, n + 1)));
  function toggle(child: number[]) {
    const others = paths.filter((one) => `${one}` !== `${child}`);
    setPaths(others.length < paths.length ? others : [...paths, child]);
  }
  return [paths, toggle] as const;
}

interface Options {
  outline: Outline;
  chosen: Chosen | undefined;
  height: number;
  /** Whether it keeps the latest call in view while none is chosen. */
  follows: boolean;
  /** Given the first and last lines in view, others to load as well. */
  around?(first: number, last: number): number[];
  onToggle(child: number[]): void;
}

export function useCallTree({ outline, chosen, height, follows, around, onToggle }: Options) {
  const last = outline.lines - 1;
  const chosenLine = chosen && lineOf(outline, chosen.within, chosen.row.offset);
  // Where the keys have got to. The address follows once they rest, and the row has loaded.
  const [moving, setMoving] = useState<number>();
  if (moving !== undefined && (moving === chosenLine || moving > last)) setMoving(undefined);
  const active = moving ?? chosenLine;
  // With nothing chosen it follows the latest call, but stays put as a child is paths.
  const inView = active ?? (follows && !outline.toggled.length ? last : undefined);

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
  const nearby = (rows.range && around?.(rows.range.startIndex, rows.range.endIndex)) || [];
  const { lineAt, failed } = useLines(outline, [...visible.map(({ index }) => index), ...nearby]);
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

  function choose(line: number) {
    // A key may be pressed before the call has loaded, and must go on from here.
    setMoving(line);
    chooseCall(pathTo(lineAt(line)));
  }

  const size = rows.getTotalSize();
  return {
    scroller,
    visible,
    nearby,
    size,
    height,
    active,
    failed,
    lineAt,
    toggle,
    choose,
    onKeyDown,
  };
}

interface Props {
  tree: ReturnType<typeof useCallTree>;
  label: string;
  /** Drawn behind the rows. */
  backdrop?: ReactNode;
  children(drawn: {
    row: ListedCallFragment;
    of: Outline;
    depth: number;
    onToggle(): void;
  }): ReactNode;
}

export function CallTree({ tree, label, backdrop, children }: Props) {
  const { scroller, visible, size, height, active, failed, lineAt, toggle, choose, onKeyDown } =
    tree;
  return (
    <>
      <Problem error={failed?.error ?? null} retry={() => failed?.refetch()} />
      <div
        ref={scroller}
        role="tree"
        tabIndex={0}
        aria-label={label}
        aria-activedescendant={
          visible.some(({ index }) => index === active) ? `call-${active}` : undefined
        }
        onKeyDown={onKeyDown}
      >
        <div style={{ height: size }}>
          {backdrop}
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
                onClick={() => choose(index)}
              >
                {line.row &&
                  children({ row: line.row, of: line.of, depth, onToggle: () => toggle(line) })}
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

/** Undefined for a row that has nothing in it. A child starts closed, and a group open. */
export function isOpened({ of, offset, row }: Line): boolean | undefined {
  if (!row || !canOpen(row)) return undefined;
  return of.toggled.some(({ after }) => after === offset) === Boolean(row.childWorkflowId);
}
