import { ArrowDown, ArrowUp } from "lucide-react";
import { Link } from "wouter";
import type { SampleStatus } from "../../generated/graphql";
import { asNumber } from "../parts/json";
import { counted, duration, money, sentence } from "../parts/words";
import { type Cell, meanInWords, type Scorer } from "./sweep";

const TONES: Record<SampleStatus, string> = {
  PENDING: "blue",
  FAILED: "red",
  HELD: "amber",
  SKIPPED: "grey",
  COMPLETED: "green",
};

export function Standing({ status }: { status: SampleStatus }) {
  return <span className={`tag ${TONES[status]}`}>{sentence(status)}</span>;
}

/** A line for each score, and one for what it took. Better and worse have an arrow and a colour. */
export function CellView({
  cell,
  scorers,
  href,
}: {
  cell: Cell;
  scorers: Scorer[];
  href?: string;
}) {
  const { status, cost, durationMs, samples } = cell;
  const taken = [
    samples.length > 1 && counted(samples.length, "sample"),
    cost.modelCalls > 0 && money(cost.spent, cost.spentAtLeast),
    durationMs !== null && duration(durationMs),
  ];
  const lines = (
    <>
      {cell.scores.map(({ scorer: name, mean, change }) => {
        const scorer = scorers.find((one) => one.name === name);
        if (!scorer || mean === null) return null;
        const isOneAnswer = scorer.isYesNo && samples.length === 1;
        return (
          <span key={name} className={`score ${change?.toLowerCase() ?? ""}`}>
            <strong>
              {isOneAnswer ? (asNumber(mean) ? "Yes" : "No") : meanInWords(mean, scorer)}
            </strong>
            <span className="clipped">{name}</span>
            {change === "BETTER" && <ArrowUp role="img" aria-label="better" />}
            {change === "WORSE" && <ArrowDown role="img" aria-label="worse" />}
          </span>
        );
      })}
      <span className="taken muted clipped">
        {status !== "COMPLETED" && <Standing status={status} />}{" "}
        {taken.filter(Boolean).join(" · ") || (status === "COMPLETED" && "Completed")}
      </span>
    </>
  );
  return href ? (
    <Link href={href} className="lines" tabIndex={-1}>
      {lines}
    </Link>
  ) : (
    <span className="lines">{lines}</span>
  );
}
