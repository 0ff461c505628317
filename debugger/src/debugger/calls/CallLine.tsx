import {
  Boxes,
  ChevronRight,
  Clock,
  type LucideIcon,
  Mail,
  MessageCircleQuestion,
  Sparkles,
  Split,
  SquareFunction,
  TriangleAlert,
} from "lucide-react";
import type { ListedCallFragment, TimelineKind } from "../../generated/graphql";
import { useIsFunction } from "../graph/definition";
import { asNumber } from "../parts/json";
import { Name } from "../parts/Name";
import { Status } from "../parts/Status";
import { duration, money } from "../parts/words";
import { canOpen, placeOfCall, statusOfCall, timeTaken, whyOf } from "./calls";
import type { Outline } from "./outline";

export const DEEPEST_INDENT = 8;

export const KINDS: Record<TimelineKind, [LucideIcon, string]> = {
  CALL: [SquareFunction, "grey"],
  MODEL: [Sparkles, "blue"],
  QUESTION: [MessageCircleQuestion, "amber"],
  SLEEP: [Clock, "grey"],
  RECEIVE: [Mail, "amber"],
  CHILD: [ChevronRight, "grey"],
  GROUP: [Boxes, "grey"],
  FAN_OUT: [Split, "grey"],
};

interface Props {
  row: ListedCallFragment;
  of: Outline;
  depth: number;
  onToggle(): void;
}

/** A call in brief: `get_shipping(A1) → lost`, how it stands, and what it took. */
export function CallLine({ row, of, depth, onToggle }: Props) {
  const [Icon, tone] = KINDS[canOpen(row) ? "CHILD" : row.kind];
  const status = statusOfCall(row);
  const isWrong = status === "FAILED" || row.looksFailed;
  const place = placeOfCall(row, of.branch, useIsFunction(of.branch));
  const result =
    row.result ?? (row.kind === "RECEIVE" && status === "RUNNING" && "waits for a message");
  return (
    <div
      className={`call ${isWrong ? "wrong" : ""} ${row.fate?.toLowerCase() ?? ""}`}
      style={{ paddingLeft: 8 + 16 * Math.min(depth, DEEPEST_INDENT) }}
    >
      <span
        className={`kind toned ${isWrong ? "red" : tone}`}
        aria-hidden
        title={canOpen(row) ? "Show or hide its calls" : undefined}
        onClick={() => canOpen(row) && onToggle()}
      >
        <Icon />
      </span>
      <span className="called">
        <strong>
          <Name name={row.label || "question"} />
        </strong>
        {row.arguments !== null && (
          <span className="arguments" title={row.arguments}>
            (<bdi className="clipped">{row.arguments}</bdi>)
          </span>
        )}
        <span className="place muted">{place}</span>
      </span>
      <span className="result clipped" title={result || undefined}>
        {result && (
          <>
            {" → "}
            <bdi>{result}</bdi>
          </>
        )}
      </span>
      <span className="standing">
        {row.attempts > 1 && <span className="tag amber">{row.attempts} attempts</span>}
        {row.isEffect && <Effect />}
        {whyOf(row) && <span className="tag">{whyOf(row)}</span>}
        {row.looksFailed && <LooksFailed />}
        <span className={status === "COMPLETED" ? "unseen" : "row"}>
          <Status status={status} />
        </span>
      </span>
      <Figures row={row} hasTimes={of.hasTimes} />
    </div>
  );
}

export function Effect() {
  return (
    <span className="tag amber" title="It changes the world, so it is never repeated unasked">
      effect
    </span>
  );
}

export function ReusedCount({ outline }: { outline: Outline | undefined }) {
  const count = outline?.reused ?? 0;
  return count > 0 && <span className="tag violet">{count.toLocaleString()} reused</span>;
}

export function LooksFailed() {
  return (
    <span className="tag red" title="It completed, but its result reads as an error">
      <TriangleAlert /> Looks failed
    </span>
  );
}

/** Of a reused result, they are what it took at first. */
function Figures({ row, hasTimes }: { row: ListedCallFragment; hasTimes: boolean }) {
  const { usage } = row;
  const isReused = row.fate === "REUSED";
  const taken = isReused ? row.savedMs : timeTaken(row, hasTimes);
  return (
    <span className="figures muted" title={isReused ? "Saved by reuse" : undefined}>
      <span className="time">{taken !== null && duration(asNumber(taken))}</span>
      <span className="tokens">
        {usage && (usage.inputTokens + usage.outputTokens).toLocaleString()}
        {usage && <span className="unit"> tok</span>}
      </span>
      <span className="cost">{usage && <Cost dollars={usage.cost} />}</span>
    </span>
  );
}

function Cost({ dollars }: { dollars: number | null }) {
  if (dollars !== null) return money(dollars);
  return (
    <span title="Its model has no known price">
      <span aria-hidden>$?</span>
      <span className="unseen">cost unknown</span>
    </span>
  );
}
