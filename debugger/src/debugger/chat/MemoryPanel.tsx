import type { UseQueryResult } from "@tanstack/react-query";
import { Shrink } from "lucide-react";
import type { ReactNode } from "react";
import { type ChatMemoryQuery, CompressConversationDocument } from "../../generated/graphql";
import { Loaded, Problem } from "../parts/Feedback";
import { counted, sentence } from "../parts/words";
import { useAction } from "../server/action";
import { EntityView } from "./EntityView";

const COMPRESSES_AT = 0.8;

export function MemoryPanel({ id, query }: { id: string; query: UseQueryResult<ChatMemoryQuery> }) {
  const compress = useAction(CompressConversationDocument);
  return (
    <section className="panel memory" aria-label="Memory">
      <header>
        <h2>Memory</h2>
        <button
          type="button"
          className="quiet push"
          disabled={compress.isPending}
          onClick={() => compress.mutate({ conversationId: id })}
        >
          <Shrink /> Compress now
        </button>
      </header>
      <div className="body stack">
        <Problem error={compress.error} />
        <Loaded query={query}>{(data) => <Contents {...data} />}</Loaded>
      </div>
    </section>
  );
}

function Contents({ memory, conversation }: ChatMemoryQuery) {
  if (!conversation) return null;
  const {
    totalTokens,
    tokenBudget,
    omittedTurns,
    immediatePath,
    summaries,
    activeEntities,
    introspections,
  } = conversation.workingMemory;
  return (
    <>
      <label className="field">
        <span>
          <strong>{totalTokens.toLocaleString()}</strong> of {counted(tokenBudget, "token")}
        </span>
        <meter value={totalTokens} max={tokenBudget} high={tokenBudget * COMPRESSES_AT} />
      </label>
      <p className="muted">
        {counted(immediatePath.length, "recent turn")}.
        {omittedTurns > 0 && ` ${counted(omittedTurns, "earlier turn")} left out.`}
        {conversation.episodeBacklog > 0 &&
          ` ${counted(conversation.episodeBacklog, "episode")} still to be filed.`}
      </p>
      <Part title="Summaries" empty="Older turns are summarised at 80% of the budget.">
        {summaries.map((one) => (
          <details key={one.id}>
            <summary>
              Turns {one.firstTurn}–{one.lastTurn}{" "}
              <span className="muted">
                · level {one.level} · {counted(one.tokens, "token")}
              </span>{" "}
              {one.flaws.map((flaw) => (
                <span key={flaw} className="tag amber">
                  {sentence(flaw)}
                </span>
              ))}
            </summary>
            <p className="said">{one.content}</p>
          </details>
        ))}
      </Part>
      <Part title="Entities" empty="None is mentioned on this path.">
        {activeEntities.map((one) => (
          <EntityView key={one.id} entity={one} />
        ))}
      </Part>
      <Part
        title="Introspections"
        empty={memory.introspectionNotice ?? "One is written after every five compressions."}
      >
        {introspections.map((one) => (
          <p key={one.id} className="said">
            {one.content}
          </p>
        ))}
      </Part>
    </>
  );
}

function Part({ title, empty, children }: { title: string; empty: string; children: ReactNode[] }) {
  return (
    <>
      <h3>{title}</h3>
      {children.length ? children : <p className="muted">{empty}</p>}
    </>
  );
}
