// biome-ignore-all lint/a11y/useSemanticElements: a virtual table's rows are placed one by one
// biome-ignore-all lint/a11y/useFocusableInteractive: the grid holds the focus for its cells
import { useVirtualizer } from "@tanstack/react-virtual";
import { PenLine } from "lucide-react";
import { type KeyboardEvent, useEffect, useRef, useState } from "react";
import { Link, useLocation } from "wouter";
import { runAddress, setParameters } from "../parts/address";
import { Problem } from "../parts/Feedback";
import { CellDetail, type Scoring } from "./CellDetail";
import { CellView } from "./CellView";
import { type Narrowed, useRows } from "./rows";
import { addressOf, leadingSample, type Row, type Sweep, titleOfRow } from "./sweep";

const HEADER = 32;
const LINE = 19;

/** A row of the table as it is narrowed, from 0, and a column: 0 is the run's, then the variants'. */
type Place = readonly [row: number, column: number];

/** Only the pages in view are loaded. It is one stop for Tab, and the arrows move within it. */
export function RunGrid({ sweep, narrowed }: { sweep: Sweep; narrowed: Narrowed }) {
  const [, navigate] = useLocation();
  const { variants } = sweep;
  // A cell's status already says whether it failed.
  const scorers = sweep.scorers.filter(({ kind }) => kind !== "BUILT_IN");
  const [count, setCount] = useState(narrowed.only ? 0 : sweep.runs);
  const [[top, column], setPlace] = useState(() => placeInAddress(variants.length));
  const active = Math.max(0, Math.min(top, count - 1));
  const [isReading, setReading] = useState(false);
  const scoring = useRef<Scoring>(null);

  const height = 13 + LINE * (Math.max(scorers.length, 1) + 1);
  const scroller = useRef<HTMLDivElement>(null);
  const list = useVirtualizer({
    count,
    getScrollElement: () => scroller.current,
    estimateSize: () => height,
    overscan: 3,
    paddingStart: HEADER,
    scrollPaddingStart: HEADER,
  });
  // biome-ignore lint/correctness/useExhaustiveDependencies: a first score by hand adds a line
  useEffect(() => list.measure(), [list, height]);
  const visible = list.getVirtualItems();
  const wanted = [...visible.map(({ index }) => index), active];
  const { total, rowAt, failed } = useRows(sweep.id, narrowed, wanted);
  if (total !== undefined && total !== count) setCount(total);
  const isLaidOut = Boolean(list.scrollRect?.height);
  useEffect(() => {
    if (isLaidOut) list.scrollToIndex(active);
  }, [list, active, isLaidOut]);

  function move(row: number, to: number) {
    const next = Math.max(0, Math.min(to, variants.length));
    setPlace([Math.max(0, Math.min(row, count - 1)), next]);
    document.getElementById(`cell-${active}-${next}`)?.scrollIntoView({ block: "nearest" });
  }

  function onKeyDown(event: KeyboardEvent) {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const to = (
      {
        ArrowUp: [active - 1, column],
        ArrowDown: [active + 1, column],
        ArrowLeft: [active, column - 1],
        ArrowRight: [active, column + 1],
        PageUp: [active - 10, column],
        PageDown: [active + 10, column],
        Home: [0, column],
        End: [count - 1, column],
      } as Record<string, Place>
    )[event.key];
    const address = row && linkOf(row, column);
    if (to) move(...to);
    else if (event.key === "Enter" && address) {
      keepInAddress([active, column]);
      navigate(address);
    } else if (event.key === " ") setReading(!isReading);
    else if (event.key === "Escape") setReading(false);
    else if (/^\d$/.test(event.key)) scoring.current?.give(Number(event.key));
    else return;
    event.preventDefault();
  }

  const row = rowAt(active);
  const tracks = {
    gridTemplateColumns: `minmax(220px, 1.4fr) repeat(${variants.length}, minmax(190px, 1fr))`,
  };
  const cellProps = (index: number, at: number) => ({
    id: `cell-${index}-${at}`,
    "aria-selected": index === active && at === column,
    onClickCapture() {
      setPlace([index, at]);
      keepInAddress([index, at]);
    },
  });
  if (total === 0) return <p className="note">No run matches.</p>;
  return (
    <>
      <Problem error={failed?.error ?? null} retry={() => failed?.refetch()} />
      <div className="beside">
        <div
          ref={scroller}
          role="grid"
          tabIndex={0}
          aria-label="Runs by variants"
          aria-describedby="grid-keys"
          aria-rowcount={count + 1}
          aria-busy={!failed && wanted.some((index) => !rowAt(index))}
          aria-activedescendant={
            visible.some(({ index }) => index === active) ? `cell-${active}-${column}` : undefined
          }
          onKeyDown={onKeyDown}
        >
          <div style={{ height: list.getTotalSize(), minWidth: 220 + 190 * variants.length }}>
            <div role="row" aria-rowindex={1} style={{ ...tracks, height: HEADER }}>
              <div role="columnheader">
                {narrowed.only && `${count.toLocaleString()} of `}
                {sweep.runs.toLocaleString()} {sweep.runs === 1 ? "run" : "runs"}
              </div>
              {variants.map(({ name }) => (
                <div key={name} role="columnheader" className="clipped" title={name}>
                  {name}
                </div>
              ))}
            </div>
            {visible.map(({ index, start }) => {
              const one = rowAt(index);
              return (
                <div
                  key={index}
                  role="row"
                  aria-rowindex={index + 2}
                  style={{ ...tracks, height, transform: `translateY(${start}px)` }}
                >
                  <div role="rowheader" {...cellProps(index, 0)}>
                    {one ? <RunName row={one} /> : <span className="muted loading">Loading…</span>}
                  </div>
                  {variants.map(({ name }, at) => {
                    const cell = one?.cells[at];
                    return (
                      <div key={name} role="gridcell" {...cellProps(index, at + 1)}>
                        {one && cell && (
                          <>
                            <CellView cell={cell} scorers={scorers} href={linkOf(one, at + 1)} />
                            <button
                              type="button"
                              className="quiet"
                              tabIndex={-1}
                              title="Read and score"
                              onClick={() => {
                                setReading(true);
                                scroller.current?.focus();
                              }}
                            >
                              <PenLine />
                            </button>
                          </>
                        )}
                      </div>
                    );
                  })}
                </div>
              );
            })}
          </div>
        </div>
        {isReading && (
          <CellDetail
            ref={scoring}
            sweep={sweep}
            row={row}
            column={Math.max(column - 1, 0)}
            onClose={() => {
              setReading(false);
              scroller.current?.focus();
            }}
          />
        )}
      </div>
    </>
  );
}

/** The address keeps it, so that coming back from a comparison finds the same cell. */
function placeInAddress(variants: number): Place {
  const cell = new URLSearchParams(location.search).get("cell");
  const [row = 1, column = 2] = cell?.split(".").map(Number) ?? [];
  return [Math.max((row | 0) - 1, 0), Math.max(0, Math.min(column | 0, variants))];
}

function keepInAddress([row, column]: Place): void {
  setParameters({ cell: `${row + 1}.${column}` }, true);
}

function linkOf(row: Row, column: number): string | undefined {
  if (!row.workflowId || !row.workflow) return undefined;
  const cell = row.cells[column - 1];
  if (!cell) return runAddress(row.workflowId);
  return addressOf(row, cell.samples[leadingSample(cell)]?.branchId);
}

function RunName({ row }: { row: Row }) {
  const [address, title] = [linkOf(row, 0), titleOfRow(row)];
  return (
    <>
      <span className="muted number">{row.number}</span>
      {address ? (
        <Link href={address} tabIndex={-1} title={title}>
          {title}
        </Link>
      ) : (
        <span className="muted">{title}</span>
      )}
    </>
  );
}
