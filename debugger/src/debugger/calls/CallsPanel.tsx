import { useVirtualizer } from "@tanstack/react-virtual";
import { useEffect, useMemo, useRef } from "react";
import { CallsDocument, type CallsQuery } from "../../generated/graphql";
import { useAtCursor } from "../graph/modules";
import { setParameters } from "../parts/address";
import { Loaded } from "../parts/Feedback";
import { asObject, type JsonObject } from "../parts/json";
import { Name } from "../parts/Name";
import { Status } from "../parts/Status";
import { counted, dateAndTime, placeOf } from "../parts/words";
import type { Branch } from "../run/tree";
import { CAUSES, statusOfCall, useStart, whyOf } from "./calls";
import "./calls.css";

const ROW = 32;
const LONGEST_SUMMARY = 200;

type Module = NonNullable<CallsQuery["branch"]>["modules"][number];
type Call = Module["instances"][number] & { name: string };

interface Props {
  branch: Branch;
  at: number;
  isFunction: boolean;
  chosen: { name: string | null; round: number | undefined };
}

/** Every call as of the cursor, in order, with whether it was reused or why it ran. */
export function CallsPanel(props: Props) {
  const found = useAtCursor(CallsDocument, props.branch.id, props.at);
  const modules = found.data?.branch?.modules;
  const calls = useMemo(
    () => modules && inOrder(modules, props.isFunction),
    [modules, props.isFunction],
  );
  return (
    <section className="panel calls" aria-label="Calls" aria-busy={found.isFetching}>
      <header>
        <h2>Calls</h2>
        <span className="muted clipped">{calls && totals(calls)}</span>
      </header>
      <Loaded query={{ ...found, data: calls }}>
        {(all) =>
          all.length ? <List {...props} calls={all} /> : <p className="note">None yet.</p>
        }
      </Loaded>
    </section>
  );
}

/** As they last started. A task's calls keep to their numbers, though a reuse is recorded late. */
function inOrder(modules: Module[], isFunction: boolean): Call[] {
  return modules
    .flatMap(({ name, instances }) => {
      const begun = instances.filter(({ status }) => status !== "IDLE");
      const places = begun.map(({ sequence }) => sequence || Number.MAX_SAFE_INTEGER);
      if (isFunction) places.sort((a, b) => a - b);
      return begun.map((one, index) => ({ ...one, name, place: places[index] ?? 0 }));
    })
    .sort((a, b) => a.place - b.place);
}

function totals(calls: Call[]): string {
  const groups = Map.groupBy(calls, ({ fate, cause }) => (cause ? CAUSES[cause] : fate));
  const parts = [...groups]
    .filter(([why]) => why && why !== "RERUN")
    .map(([why, some]) => `${some.length.toLocaleString()} ${why?.toLowerCase()}`);
  return [counted(calls.length, "call"), ...parts].join(" · ");
}

function List({ calls, ...props }: Props & { calls: Call[] }) {
  const scroller = useRef<HTMLDivElement>(null);
  const rows = useVirtualizer({
    count: calls.length,
    getScrollElement: () => scroller.current,
    estimateSize: () => ROW,
    overscan: 2,
  });
  const { name, round } = props.chosen;
  const chosen = calls.findIndex((one) => one.name === name && one.rounds[0] === round);
  // With nothing chosen it follows the latest call.
  const inView = name === null ? calls.length - 1 : chosen;
  const height = rows.scrollRect?.height;
  useEffect(() => {
    if (inView >= 0 && height) rows.scrollToIndex(inView);
  }, [rows, inView, height]);

  return (
    <div ref={scroller} className="body">
      <ol style={{ height: rows.getTotalSize() }}>
        {rows.getVirtualItems().map(({ index, start }) => (
          <li key={index} style={{ transform: `translateY(${start}px)` }}>
            <Row {...props} call={calls[index] as Call} isChosen={index === chosen} />
          </li>
        ))}
      </ol>
    </div>
  );
}

function Row({ branch, isFunction, call, isChosen }: Props & { call: Call; isChosen: boolean }) {
  const start = useStart(branch.id, call.sequence);
  const choose = () => setParameters({ module: call.name, round: call.rounds[0] });
  return (
    <button type="button" aria-pressed={isChosen} onClick={choose}>
      <strong>
        <Name name={call.name} />
      </strong>
      <span className="muted">{placeOf(call, isFunction)}</span>
      {asObject(start?.call).effect === true && <span className="tag amber">effect</span>}
      {start?.kind === "CHILD" && <span className="tag">child</span>}
      <code className="muted clipped">{start && summary(start, call.status === "RUNNING")}</code>
      <span className="why">{whyOf(call)}</span>
      <Status status={statusOfCall(call)} />
    </button>
  );
}

function summary({ kind, input, inputEdits, until }: JsonObject, isRunning: boolean): string {
  const { prompt } = asObject(input);
  if (kind === "ASK" && typeof prompt === "string") return prompt.slice(0, LONGEST_SUMMARY);
  if (kind === "RECEIVE") return isRunning ? "waits for a message" : "a message";
  if (kind === "SLEEP" && typeof until === "string") return `until ${dateAndTime(until)}`;
  const parts = Object.entries(asObject(input ?? inputEdits)).map(([key, one]) => {
    // An argument that is stored as edits to an earlier one is left to the call's own panel.
    const value = input ? one : asObject(one).new;
    return `${key}=${value === undefined ? "…" : brief(value)}`;
  });
  return parts.join(", ").slice(0, LONGEST_SUMMARY);
}

function brief(value: unknown): string {
  return Array.isArray(value) && value.some((one) => typeof one === "object")
    ? `[${counted(value.length, "item")}]`
    : JSON.stringify(value).slice(0, LONGEST_SUMMARY);
}
