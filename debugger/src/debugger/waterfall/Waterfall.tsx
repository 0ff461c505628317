import { useVirtualizer } from "@tanstack/react-virtual";
import { type KeyboardEvent, useEffect, useRef, useState } from "react";
import { BarAtDocument } from "../../generated/graphql";
import { setParameters, useParameters } from "../parts/address";
import { Problem } from "../parts/Feedback";
import { counted, dateAndTime, duration } from "../parts/words";
import type { Branch } from "../run/tree";
import { useRead } from "../server/cache";
import { type Axis, axisOf } from "./axis";
import { intervalOf, isContainer, PAGE, type Row, timeOf, usePages } from "./bars";
import { LOOKS, lookOf, WaterfallRow } from "./WaterfallRow";
import "./waterfall.css";

const ROW = 27;
/** A run of up to this many rows is loaded whole, and drawn to one scale. */
const MOST_AT_ONE_SCALE = 200;
/** The scale follows the rows in view in steps of this many, so that it does not tremble. */
const ROWS_A_RESCALE = 5;
const SETTLING_MILLISECONDS = 90;

interface Props {
  branch: Branch;
  at: number;
}

/** When each call ran, as of an event. Choosing a row sets the address's `call`. */
export function Waterfall(props: Props) {
  return <OfOneBranch key={props.branch.id} {...props} />;
}

function OfOneBranch({ branch, at }: Props) {
  const scroller = useRef<HTMLDivElement>(null);
  const [count, setCount] = useState(0);
  const [wantsZoom, setWantsZoom] = useState(false);
  const [width, measure] = useWidth();
  const list = useVirtualizer({
    count,
    getScrollElement: () => scroller.current,
    estimateSize: () => ROW,
    overscan: 4,
    scrollPaddingStart: ROW,
    scrollPaddingEnd: ROW,
  });
  const visible = list.getVirtualItems();
  const isLong = count > MOST_AT_ONE_SCALE;
  const isZoomed = isLong || wantsZoom;
  const { startIndex, endIndex } = list.range ?? { startIndex: 0, endIndex: 0 };
  const scaled = isZoomed
    ? range(
        startIndex - (startIndex % ROWS_A_RESCALE),
        Math.min(endIndex - (endIndex % ROWS_A_RESCALE) + ROWS_A_RESCALE, count),
      )
    : range(0, count);
  const wanted = count ? [...scaled, ...visible.map(({ index }) => index)] : [0];
  const offsets = [...new Set(wanted.map((index) => index - (index % PAGE)))];
  const { timeline, rowAt, failed, isLoading } = usePages(branch.id, at, offsets);
  if (timeline && timeline.totalCount !== count) setCount(timeline.totalCount);

  const rows = scaled.flatMap((index) => rowAt(index) ?? []);
  const hasEnded = ["COMPLETED", "ERROR", "CANCELLED"].includes(branch.status);
  const isLive = at === branch.headSequence && !hasEnded && rows.some((row) => !row.endedAt);
  const began = timeline?.startedAt ? timeOf(timeline.startedAt) : 0;
  const now = Math.max(useClock(isLive), timeline?.endedAt ? timeOf(timeline.endedAt) : 0);
  // A group lasts far beyond the rows in view, and would undo the zoom.
  const inner = rows.filter((row) => !isZoomed || !isContainer(row));
  const axis = axisOf(
    (inner.length ? inner : rows).flatMap((row) =>
      row.spans.map((span) => intervalOf(row, span, now)),
    ),
    width,
  );

  const [chosen, choose] = useChosen(branch.id, at, rowAt);
  const hasRows = count > 0 && Boolean(list.scrollRect?.height);
  useEffect(() => {
    if (chosen !== undefined && hasRows) list.scrollToIndex(chosen);
  }, [list, chosen, hasRows]);

  function onKeyDown(event: KeyboardEvent) {
    const steps = {
      ArrowUp: -1,
      ArrowDown: 1,
      PageUp: -15,
      PageDown: 15,
      Home: -count,
      End: count,
    };
    const step = (steps as Record<string, number>)[event.key];
    if (step === undefined) return;
    event.preventDefault();
    choose(Math.max(0, Math.min((chosen ?? startIndex - 1) + step, count - 1)));
  }

  const looks = new Set<string>(rows.flatMap((row) => row.spans.map((one) => lookOf(row, one))));
  const isDrawn = count > 0 && timeline?.hasTimes;
  return (
    <section className="panel waterfall" aria-label="Waterfall" aria-busy={isLoading}>
      <header>
        <h2>Waterfall</h2>
        {isDrawn && (
          <span className="muted clipped">
            {counted(count, "row")} over {duration(now - began)}
          </span>
        )}
        {isDrawn && !isLong && (
          <label className="row push muted">
            <input
              type="checkbox"
              checked={wantsZoom}
              onChange={({ target }) => setWantsZoom(target.checked)}
            />
            Zoom to the rows in view
          </label>
        )}
        {isDrawn && isLong && rows.length > 0 && <Overview axis={axis} from={began} to={now} />}
      </header>
      <Problem error={failed?.error ?? null} retry={() => failed?.refetch()} />
      {timeline && count === 0 && <p className="note">No call has been made yet.</p>}
      {count > 0 && !isDrawn && (
        <p className="note">
          This run has no times to draw. Its events were recorded together, as those of an imported
          log are. The Calls view has them in order.
        </p>
      )}
      {isDrawn && (
        <>
          <div className="strip ruler muted" aria-hidden>
            <span className="track" ref={measure}>
              <Scale axis={axis} labelled />
            </span>
          </div>
          <div
            ref={scroller}
            role="listbox"
            tabIndex={0}
            aria-label="Calls over time"
            aria-activedescendant={
              visible.some(({ index }) => index === chosen) ? `bar-${chosen}` : undefined
            }
            onKeyDown={onKeyDown}
          >
            <div style={{ height: list.getTotalSize() }}>
              <div className="strip grid" aria-hidden>
                <span className="track">
                  <Scale axis={axis} />
                </span>
              </div>
              {visible.map(({ index, start }) => {
                const row = rowAt(index);
                return (
                  // biome-ignore lint/a11y/useKeyWithClickEvents: the list takes the keys
                  <div
                    key={index}
                    id={`bar-${index}`}
                    role="option"
                    tabIndex={-1}
                    aria-selected={index === chosen}
                    aria-posinset={index + 1}
                    aria-setsize={count}
                    className="strip"
                    style={{ transform: `translateY(${start}px)` }}
                    onMouseDown={(press) => {
                      press.preventDefault();
                      scroller.current?.focus();
                    }}
                    onClick={() => choose(index)}
                  >
                    {row ? (
                      <WaterfallRow row={row} axis={axis} now={now} />
                    ) : (
                      <span className="muted">Loading…</span>
                    )}
                  </div>
                );
              })}
            </div>
          </div>
          <footer className="muted">
            {Object.entries(LOOKS)
              .filter(([look]) => looks.has(look))
              .map(([look, name]) => (
                <span key={look}>
                  <i className={`bar is-${look}`} /> {name}
                </span>
              ))}
            {axis.folds.length > 0 && (
              <span>
                <i className="fold" /> Folded time
              </span>
            )}
            {rows.some((row) => row.startInferred) && (
              <span>≈ From the end of the step before</span>
            )}
          </footer>
        </>
      )}
    </section>
  );
}

function Scale({ axis, labelled }: { axis: Axis; labelled?: boolean }) {
  return (
    <>
      {axis.ticks.map((tick) => (
        <i key={tick.left} className="tick" style={{ left: tick.left }}>
          {labelled && tick.labelled && `${tick.afterFold ? "+" : ""}${duration(tick.elapsed)}`}
        </i>
      ))}
      {axis.folds.map(({ from, to, left, width, ...fold }) => (
        <i
          key={from}
          className="fold"
          style={{ left, width }}
          title={`${duration(to - from)}, until ${dateAndTime(new Date(to).toISOString())}`}
        >
          {labelled && fold.labelled && duration(to - from)}
        </i>
      ))}
    </>
  );
}

/** Where in a long run the rows in view are. */
function Overview({ axis, from, to }: { axis: Axis; from: number; to: number }) {
  const share = (time: number) => `${(100 * time) / Math.max(to - from, 1)}%`;
  return (
    <span className="row push muted">
      {duration(axis.to - axis.from)} in view, from {duration(axis.from - from)}
      <span className="overview">
        <i style={{ left: share(axis.from - from), width: share(axis.to - axis.from) }} />
      </span>
    </span>
  );
}

/** The chosen row's offset. It follows a held key at once, and the address once that has rested. */
function useChosen(branch: string, at: number, rowAt: (offset: number) => Row | undefined) {
  const sequence = Number.parseInt(useParameters().get("call") ?? "", 10) || 0;
  const [moved, setMoved] = useState<{ offset: number; sequence?: number } | null>(null);
  const found = useRead(
    BarAtDocument,
    { branch, at, sequence },
    { enabled: sequence > 0, smooth: true },
  );
  const target = moved && moved.sequence === undefined ? rowAt(moved.offset)?.sequence : undefined;
  useEffect(() => {
    if (target === undefined) return;
    const timer = setTimeout(() => {
      setParameters({ branch, call: target, module: null, round: null }, true);
      setMoved((last) => last && { ...last, sequence: target });
    }, SETTLING_MILLISECONDS);
    return () => clearTimeout(timer);
  }, [branch, target]);
  const isAnswered = found.isSuccess && !found.isPlaceholderData;
  if (moved?.sequence && (moved.sequence !== sequence || isAnswered)) setMoved(null);
  const stored = sequence ? found.data?.branch?.timeline.rowAt?.offset : undefined;
  return [moved?.offset ?? stored, (offset: number) => setMoved({ offset })] as const;
}

/** The time, each second, or 0 while nothing is under way. */
function useClock(isRunning: boolean): number {
  const [, setTick] = useState(0);
  useEffect(() => {
    const timer = isRunning ? setInterval(() => setTick((tick) => tick + 1), 1000) : undefined;
    return () => clearInterval(timer);
  }, [isRunning]);
  return isRunning ? Date.now() : 0;
}

function useWidth() {
  const [element, measure] = useState<HTMLElement | null>(null);
  const [width, setWidth] = useState(0);
  useEffect(() => {
    if (!element) return;
    const observer = new ResizeObserver(() => setWidth(element.clientWidth));
    observer.observe(element);
    return () => observer.disconnect();
  }, [element]);
  return [width, measure] as const;
}

function range(from: number, to: number): number[] {
  return Array.from({ length: Math.max(to - from, 0) }, (_, index) => from + index);
}
