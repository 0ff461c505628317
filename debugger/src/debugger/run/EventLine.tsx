import {
  ArrowDownToLine,
  ArrowUpFromLine,
  Flag,
  type LucideIcon,
  MessageCircleReply,
  Pencil,
  Percent,
  Play,
  RotateCw,
} from "lucide-react";
import type { EventRowFragment, EventType } from "../../generated/graphql";
import { asObject } from "../parts/json";
import { Name } from "../parts/Name";
import { LOOKS } from "../parts/Status";
import { placeOf, sentence } from "../parts/words";

const EVENTS: Record<EventType, [LucideIcon, string, string]> = {
  STEP_STARTED: [ArrowDownToLine, "grey", "step began"],
  STEP_COMPLETED: [ArrowUpFromLine, "grey", "step ended"],
  MODULE_STARTED: [Play, "blue", "started"],
  MODULE_PROGRESS: [Percent, "blue", "progress"],
  MODULE_COMPLETED: [...LOOKS.COMPLETED, "completed"],
  MODULE_ERROR: [...LOOKS.FAILED, "failed"],
  MODULE_SKIPPED: [...LOOKS.SKIPPED, "skipped"],
  MODULE_ABORTED: [...LOOKS.ABORTED, "aborted"],
  MODULE_RETRIED: [RotateCw, "blue", "retried"],
  INTERACTION_REQUESTED: [...LOOKS.AWAITING_INPUT, "asked"],
  INTERACTION_RESPONSE: [MessageCircleReply, "amber", "answered"],
  STATE_EDITED: [Pencil, "amber", ""],
  WORKFLOW_COMPLETED: [Flag, "green", ""],
  WORKFLOW_FAILED: [Flag, "red", ""],
  WORKFLOW_PAUSED: [...LOOKS.PAUSED, ""],
  WORKFLOW_RESUMED: [Play, "grey", ""],
  WORKFLOW_CANCELLED: [...LOOKS.CANCELLED, ""],
};

/** One event in a few words: to what it happened, and what. */
export function EventLine({ event }: { event: EventRowFragment }) {
  const hints = asObject(event.hints);
  const [Icon, tone, verb] = hints.reusedFrom
    ? [...LOOKS.REUSED, "reused"]
    : hints.injected
      ? [Pencil, "amber", "injected"]
      : EVENTS[event.type];
  const subject = verb ? (event.moduleName ?? event.stepId) : null;
  const place = placeOf(hints);
  return (
    <>
      <span className={`row toned ${tone}`}>
        <Icon />
      </span>
      <span className={event.moduleName || !subject ? "clipped subject" : "clipped muted"}>
        {subject === null ? sentence(event.type) : <Name name={subject} />}
      </span>
      {place && <span className="place muted">{place}</span>}
      {subject !== null && <span className="verb muted">{verb}</span>}
    </>
  );
}
