import { type LucideIcon, Recycle, TriangleAlert, X } from "lucide-react";
import { DEEPEST_INDENT, Effect, KINDS } from "../calls/CallLine";
import { canOpen } from "../calls/calls";
import { counted, dateAndTime, duration, sentence } from "../parts/words";
import type { Axis } from "./axis";
import { intervalOf, isContainer, type Row, type Span, timeOf } from "./bars";

/** What the legend calls each look of a bar, in its order. */
export const LOOKS = {
  call: "Call",
  model: "Model",
  child: "Child",
  group: "Group",
  running: "Running",
  wait: "Waiting",
  failed: "Failed",
  backoff: "Backoff",
  aborted: "Cut off",
  reused: "Reused",
  injected: "Injected",
  kept: "Kept",
};

export function lookOf(row: Row, span: Span): keyof typeof LOOKS {
  if (row.fate === "REUSED") return "reused";
  if (row.fate === "INJECTED") return "injected";
  if (span.kind !== "WORK") return span.kind === "WAIT" ? "wait" : "backoff";
  if (span.status === "FAILED") return "failed";
  if (span.status === "ABORTED") return "aborted";
  if (isContainer(row)) return "group";
  if (row.fate === "KEPT") return "kept";
  if (!span.endedAt) return "running";
  return row.kind === "MODEL" ? "model" : row.kind === "CHILD" ? "child" : "call";
}

interface Props {
  row: Row;
  depth: number;
  axis: Axis;
  now: number;
  onToggle(): void;
}

export function WaterfallRow({ row, depth, axis, now, onToggle }: Props) {
  const [Icon, tone] = iconOf(row);
  const took = Math.max((row.endedAt ? timeOf(row.endedAt) : now) - timeOf(row.startedAt), 0);
  const isSpared = row.fate === "REUSED" || row.fate === "INJECTED";
  const notes = [
    sentence(row.status),
    row.looksFailed && "reads as an error",
    row.fate && row.fate !== "RERUN" && row.fate.toLowerCase(),
    row.savedMs !== null && `saving ${duration(row.savedMs)}`,
    row.attempts > 1 && counted(row.attempts, "attempt"),
  ].filter(Boolean);
  const given = row.arguments === null ? "" : `(${row.arguments})`;
  const rest = row.result === null ? given : `${given} → ${row.result}`;
  return (
    <div className="strip">
      <span
        className="what"
        style={{ paddingLeft: 14 * Math.min(depth, DEEPEST_INDENT) }}
        title={`${row.label}${rest}\n${notes.join(", ")}`}
      >
        {/* biome-ignore lint/a11y/useKeyWithClickEvents: the tree takes the keys */}
        <span
          className={`toned ${tone}`}
          role="img"
          aria-label={notes.join(", ")}
          onClick={() => canOpen(row) && onToggle()}
        >
          <Icon />
        </span>
        <span className="clipped muted">
          <b>{row.label}</b>
          {rest}
        </span>
        {row.isEffect && <Effect />}
        {row.attempts > 1 && <span className="tag">×{row.attempts}</span>}
      </span>
      <span className="took muted">
        {isSpared ? row.fate?.toLowerCase() : `${row.startInferred ? "≈ " : ""}${duration(took)}`}
      </span>
      <span className="track">
        {row.spans.map((span) => {
          const { from, to } = intervalOf(span, now);
          const [look, left] = [lookOf(row, span), axis.place(from)];
          const what = `${LOOKS[look]}: ${duration(to - from)} from ${dateAndTime(span.startedAt)}`;
          return (
            <i
              key={span.sequence}
              className={`bar is-${look}`}
              style={{ left, width: axis.place(to) - left }}
              title={span.error ? `${what}\n${span.error}` : what}
            />
          );
        })}
      </span>
    </div>
  );
}

function iconOf(row: Row): [LucideIcon, string] {
  if (canOpen(row)) return [KINDS.CHILD[0], row.status === "FAILED" ? "red" : "grey"];
  if (row.status === "FAILED") return [X, "red"];
  if (row.looksFailed) return [TriangleAlert, "amber"];
  if (row.fate === "REUSED") return [Recycle, "violet"];
  return KINDS[row.kind];
}
