import { ChevronLeft, ChevronRight, ChevronsRight } from "lucide-react";
import { type KeyboardEvent, type MouseEvent, memo, useEffect, useMemo, useRef } from "react";
import { setParameters } from "../parts/address";
import { Status } from "../parts/Status";
import type { Cursor } from "./cursor";
import { LanesHandle, useLanesInView } from "./LanesHandle";
import { type Tokens, TokensSpent } from "./ModelTokens";
import { type Branch, type Lane, lanesOf, lineageOf, nameOf } from "./tree";

const ROW = 30;
const MOST_DOTS = 90;

interface Props {
  branches: Branch[];
  shown: Branch;
  currentId: string;
  cursor: Cursor;
  tokens?: Map<string, Tokens>;
}

/** The branches as lanes along the sequence, with the slider that scrubs along them. */
export function BranchTree({ branches, shown, currentId, cursor, tokens }: Props) {
  const lanes = useMemo(() => lanesOf(branches), [branches]);
  const row = lanes.findIndex(({ branch }) => branch.id === shown.id);
  const lineage = useMemo(() => lineageOf(lanes, row), [lanes, row]);
  const span = useMemo(
    () => branches.reduce((most, one) => Math.max(most, one.headSequence), 1),
    [branches],
  );
  const holder =
    [...lineage.keys()].find((one) => cursor.at > (lanes[one]?.branch.forkSequence ?? 0)) ??
    [...lineage.keys()].at(-1);
  const inView = useLanesInView(ROW);
  const scroller = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const view = scroller.current;
    const top = row * ROW;
    if (view && (top < view.scrollTop || top + ROW > view.scrollTop + view.clientHeight)) {
      view.scrollTop = top - view.clientHeight / 2;
    }
  }, [row]);

  function choose(event: MouseEvent<SVGSVGElement>) {
    const box = event.currentTarget.getBoundingClientRect();
    const clicked = Math.floor((event.clientY - box.top) / ROW);
    const sequence = Math.round(((event.clientX - box.left) / box.width) * span);
    const branch = lanes[clicked]?.branch;
    if (!branch) return;
    if (sequence <= (lineage.get(clicked) ?? -1)) cursor.move(sequence);
    else
      setParameters({
        branch: branch.id,
        at: sequence < branch.headSequence ? sequence : null,
        module: null,
        call: null,
      });
  }

  const x = percent(cursor.at, span);
  return (
    <>
      <div
        className="tree"
        ref={scroller}
        hidden={lanes.length === 1}
        style={{ maxHeight: inView.count * ROW }}
      >
        <Names
          lanes={lanes}
          branches={branches}
          shownId={shown.id}
          currentId={currentId}
          tokens={tokens}
        />
        <svg height={lanes.length * ROW} onClick={choose} aria-hidden="true">
          <Lines lanes={lanes} lineage={lineage} row={row} span={span} />
          <line className="playhead" x1={x} x2={x} y2="100%" />
          <circle className="cursor" cx={x} cy={middle(holder ?? row)} r={7} />
        </svg>
      </div>
      <div className="scrubber">
        <div className="row">
          <button
            type="button"
            title="Previous event (←)"
            aria-disabled={cursor.at === 0}
            onClick={() => cursor.move(cursor.at - 1)}
          >
            <ChevronLeft />
          </button>
          <button
            type="button"
            title="Next event (→)"
            aria-disabled={cursor.at === shown.headSequence}
            onClick={() => cursor.move(cursor.at + 1)}
          >
            <ChevronRight />
          </button>
          <button
            type="button"
            title="Latest event"
            aria-disabled={cursor.at === shown.headSequence}
            onClick={() => cursor.move(shown.headSequence)}
          >
            <ChevronsRight />
          </button>
          <span>
            Event <strong>{cursor.at.toLocaleString()}</strong> of{" "}
            {shown.headSequence.toLocaleString()}
          </span>
        </div>
        <div className="track">
          <input
            type="range"
            aria-label="Event"
            max={shown.headSequence}
            value={cursor.at}
            style={{ width: `calc(${percent(shown.headSequence, span)} + 16px)` }}
            onChange={(event) => cursor.move(event.target.valueAsNumber)}
          />
        </div>
      </div>
      {lanes.length > 1 && <LanesHandle {...inView} total={lanes.length} />}
    </>
  );
}

const Names = memo(function Names(props: {
  lanes: Lane[];
  branches: Branch[];
  shownId: string;
  currentId: string;
  tokens?: Map<string, Tokens>;
}) {
  return (
    <ul onKeyDown={moveFocus}>
      {props.lanes.map(({ branch }) => (
        <li key={branch.id}>
          <button
            type="button"
            aria-current={branch.id === props.shownId}
            tabIndex={branch.id === props.shownId ? 0 : -1}
            title={`${nameOf(branch, props.branches)}\n${branch.id}\nInherits ${branch.forkSequence} of its ${branch.headSequence} events`}
            onClick={() => setParameters({ branch: branch.id, at: null, module: null, call: null })}
          >
            <span className="clipped">{nameOf(branch, props.branches)}</span>
            {branch.id === props.currentId && <span className="tag current">current</span>}
            <span className="push" />
            <TokensSpent tokens={props.tokens?.get(branch.id)} />
            <Status status={branch.status} />
          </button>
        </li>
      ))}
    </ul>
  );
});

/** The list is one stop for Tab, and up and down move within it. */
function moveFocus(event: KeyboardEvent) {
  const row = (event.target as Element).closest("li");
  const next = { ArrowUp: row?.previousElementSibling, ArrowDown: row?.nextElementSibling }[
    event.key
  ];
  if (!next) return;
  event.preventDefault();
  next.querySelector("button")?.focus();
}

const Lines = memo(function Lines(props: {
  lanes: Lane[];
  lineage: Map<number, number>;
  row: number;
  span: number;
}) {
  const { lanes, lineage, span } = props;
  const draw = (row: number, last: number, kind: string) => {
    const lane = lanes[row];
    return (
      lane && (
        <Line
          key={`${kind} ${lane.branch.id}`}
          lane={lane}
          row={row}
          last={last}
          span={span}
          kind={kind}
        />
      )
    );
  };
  return (
    <>
      {lanes.map(({ branch }, row) => draw(row, branch.headSequence, "other"))}
      {[...lineage]
        .toReversed()
        .map(([row, last]) => draw(row, last, row === props.row ? "own" : "inherited"))}
    </>
  );
});

function Line({
  lane,
  row,
  last,
  span,
  kind,
}: {
  lane: Lane;
  row: number;
  last: number;
  span: number;
  kind: string;
}) {
  const { forkSequence, parentBranchId } = lane.branch;
  const [from, to, y] = [percent(forkSequence, span), percent(last, span), middle(row)];
  const dots =
    span <= MOST_DOTS
      ? Array.from({ length: last - forkSequence }, (_, n) => forkSequence + n + 1)
      : [];
  return (
    <g className={`lane ${kind}`}>
      {lane.parentRow !== undefined && (
        <>
          <line x1={from} x2={from} y1={middle(lane.parentRow)} y2={y} />
          <circle className="fork" cx={from} cy={middle(lane.parentRow)} r={4.5} />
        </>
      )}
      {lane.parentRow === undefined && parentBranchId && (
        <line className="elsewhere" x2={from} y1={y} y2={y} />
      )}
      <line x1={from} x2={to} y1={y} y2={y} />
      {dots.map((sequence) => (
        <circle key={sequence} cx={percent(sequence, span)} cy={y} r={3} />
      ))}
      {last === lane.branch.headSequence && <circle cx={to} cy={y} r={5} />}
    </g>
  );
}

function percent(sequence: number, span: number): string {
  return `${(100 * sequence) / span}%`;
}

function middle(row: number): number {
  return (row + 0.5) * ROW;
}
