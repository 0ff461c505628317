import { useEffect, useState } from "react";
import { ReusedCount } from "../calls/CallLine";
import { CallTree, isOpened, useCallTree, useToggled } from "../calls/CallTree";
import type { Chosen } from "../calls/chosen";
import { useOutline } from "../calls/lines";
import type { Outline } from "../calls/outline";
import { Loaded } from "../parts/Feedback";
import { counted, dateAndTime, duration } from "../parts/words";
import { type Branch, hasEnded } from "../run/tree";
import { type Axis, axisOf } from "./axis";
import { intervalOf, isContainer, timeOf } from "./bars";
import { LOOKS, lookOf, WaterfallRow } from "./WaterfallRow";
import "./waterfall.css";

const HEIGHT = 27;
/** A run of up to this many rows is loaded whole, and drawn to one scale. */
const MOST_AT_ONE_SCALE = 200;
/** The scale follows the rows in view in steps of this many, so that it does not tremble. */
const ROWS_A_RESCALE = 5;

interface Props {
  branch: Branch;
  at: number;
  chosen: Chosen | undefined;
}

/** When each call ran, as of the cursor. */
export function Waterfall({ branch, at, chosen }: Props) {
  const [paths, toggle] = useToggled();
  const { outline, isBehind } = useOutline(branch, at, paths);
  const isLive = at === branch.headSequence && !hasEnded(branch);

  function draw(found: Outline) {
    if (!found.count) return <p className="note">Nothing has been called at this point.</p>;
    if (found.hasTimes) {
      return <Chart outline={found} chosen={chosen} isLive={isLive} onToggle={toggle} />;
    }
    return (
      <p className="note">
        This run has no times to draw. Its events were recorded together, as those of an imported
        log are. The Calls view has them in order.
      </p>
    );
  }
  return (
    <section className="panel waterfall" aria-label="Waterfall" aria-busy={isBehind}>
      <Loaded query={outline}>{draw}</Loaded>
    </section>
  );
}

interface ChartProps extends Pick<Props, "chosen"> {
  outline: Outline;
  isLive: boolean;
  onToggle(child: number[]): void;
}

function Chart({ outline, chosen, isLive, onToggle }: ChartProps) {
  const [wantsZoom, setWantsZoom] = useState(false);
  const [width, measure] = useWidth();
  const isLong = outline.lines > MOST_AT_ONE_SCALE;
  const isZoomed = isLong || wantsZoom;
  function around(first: number, last: number) {
    if (!isZoomed) return range(0, outline.lines);
    const end = last - (last % ROWS_A_RESCALE) + ROWS_A_RESCALE;
    return range(first - (first % ROWS_A_RESCALE), Math.min(end, outline.lines));
  }
  const tree = useCallTree({ outline, chosen, height: HEIGHT, follows: false, around, onToggle });

  const rows = tree.nearby.flatMap((line) => tree.lineAt(line).row ?? []);
  const began = outline.startedAt ? timeOf(outline.startedAt) : 0;
  const clock = useClock(isLive && rows.some((row) => !row.endedAt));
  const now = Math.max(clock, outline.endedAt ? timeOf(outline.endedAt) : 0);
  // What lasts far beyond the rows in view would undo the zoom. An open child's rows say the rest.
  const intervals = tree.nearby.flatMap((line) => {
    const { row } = tree.lineAt(line);
    const isOuter = row && (isContainer(row) || row.childWorkflowId) && isOpened(tree.lineAt(line));
    if (!row || (isOuter && isZoomed && rows.length > 1)) return [];
    return row.spans.map((span) => ({
      ...intervalOf(span, now),
      busy: span.kind === "WORK" && !isOuter,
    }));
  });
  const axis = axisOf(intervals, width);
  const looks = new Set<string>(rows.flatMap((row) => row.spans.map((one) => lookOf(row, one))));

  return (
    <>
      <header>
        <h2 className="clipped">
          {counted(outline.count, "call")} over {duration(now - began)}
        </h2>
        <ReusedCount outline={outline} />
        {isLong ? (
          rows.length > 0 && <Overview axis={axis} from={began} to={now} />
        ) : (
          <label className="row push muted">
            <input
              type="checkbox"
              checked={wantsZoom}
              onChange={({ target }) => setWantsZoom(target.checked)}
            />
            Zoom to the rows in view
          </label>
        )}
      </header>
      <div className="strip ruler muted" aria-hidden>
        <span className="track" ref={measure}>
          <Scale axis={axis} labelled />
        </span>
      </div>
      <CallTree
        tree={tree}
        label="Calls over time"
        backdrop={
          <div className="strip grid" aria-hidden>
            <span className="track">
              <Scale axis={axis} />
            </span>
          </div>
        }
      >
        {(line) => <WaterfallRow {...line} axis={axis} now={now} />}
      </CallTree>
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
        {rows.some((row) => row.startInferred) && <span>≈ From the end of the step before</span>}
      </footer>
    </>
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
