import {
  Ban,
  Check,
  Circle,
  CircleDashed,
  Ghost,
  History,
  LoaderCircle,
  type LucideIcon,
  MessageCircleQuestion,
  Pause,
  Recycle,
  SkipForward,
  TriangleAlert,
  X,
} from "lucide-react";
import type { HealthStatus, ModuleStatus, Status as RunStatus } from "../../generated/graphql";
import { sentence } from "./words";

export type AnyStatus = RunStatus | ModuleStatus | HealthStatus | "REUSED" | "GENERATING" | "STALE";

/** Each status has a shape and a word as well as a colour. */
export const LOOKS: Record<AnyStatus, [LucideIcon, string]> = {
  PROCESSING: [LoaderCircle, "blue"],
  RUNNING: [LoaderCircle, "blue"],
  AWAITING_INPUT: [MessageCircleQuestion, "amber"],
  PAUSED: [Pause, "grey"],
  COMPLETED: [Check, "green"],
  REUSED: [Recycle, "violet"],
  ERROR: [X, "red"],
  FAILED: [X, "red"],
  CANCELLED: [Ban, "grey"],
  ABORTED: [Ban, "grey"],
  SKIPPED: [SkipForward, "grey"],
  IDLE: [CircleDashed, "grey"],
  READY: [Circle, "blue"],
  ORPHANED: [Ghost, "grey"],
  GENERATING: [LoaderCircle, "blue"],
  STALE: [History, "amber"],
  HEALTHY: [Check, "green"],
  WARNING: [TriangleAlert, "amber"],
};

export function Status({ status }: { status: AnyStatus }) {
  const [Icon, tone] = LOOKS[status];
  return (
    <span className={`tag ${tone}`}>
      <Icon /> {sentence(status)}
    </span>
  );
}

export function statusOf(run: {
  status: ModuleStatus;
  reusedFromEventId: string | null;
}): AnyStatus {
  return run.status === "COMPLETED" && run.reusedFromEventId ? "REUSED" : run.status;
}
