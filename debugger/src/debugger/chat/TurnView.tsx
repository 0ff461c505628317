import {
  ChevronLeft,
  ChevronRight,
  CornerDownRight,
  Eye,
  GitFork,
  Pencil,
  RefreshCw,
  Repeat,
  Scissors,
  Split,
} from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import {
  AddAlternativeDocument,
  type ChatTurnFragment,
  RegenerateDocument,
  SelectAlternativeDocument,
} from "../../generated/graphql";
import { Problem } from "../parts/Feedback";
import { asObject } from "../parts/json";
import { Markdown } from "../parts/Markdown";
import { Status } from "../parts/Status";
import { useAction } from "../server/action";
import type { Chat } from "./chat";
import { EditDialog, ForkChatDialog, SeenDialog } from "./dialogs";
import { ChatLink } from "./links";
import { Stop } from "./Stop";
import { Streamed } from "./Streamed";

interface Props {
  chat: Chat;
  turn: ChatTurnFragment;
  /** The definition chosen for new replies, if any. */
  processId: string;
  cutIds: string[];
  /** 0 for the first turn after the active path, and negative on it. */
  beyond: number;
}

export function TurnView({ chat, turn, processId, cutIds, beyond }: Props) {
  const [dialog, setDialog] = useState<"edit" | "fork" | "seen">();
  const select = useAction(SelectAlternativeDocument);
  const regenerate = useAction(RegenerateDocument);
  const retry = useAction(AddAlternativeDocument);
  const { alternatives, siblingAlternativeIds: siblings } = turn;
  const index = alternatives.findIndex((one) => one.isActive);
  const shown = alternatives[index];
  if (!shown) return null;

  const conversationId = chat.id;
  const show = (alternativeId?: string) =>
    alternativeId && select.mutate({ conversationId, alternativeId, follow: true });
  const close = () => setDialog(undefined);
  const isAgent = turn.speaker === "AGENT";
  // Further down, a change would bring back the old path that it hangs from.
  const canChange = !turn.isReference && beyond <= 0;
  const tipId = chat.activeTurns.at(-1)?.alternatives.find((one) => one.isActive)?.id;
  const followsTip = alternatives.some((one) => one.parentAlternativeId === tipId);
  const { content, workflowId } = shown;
  const isBusy = regenerate.isPending || retry.isPending;
  const hasOtherAgent = isAgent && processId && processId !== shown.processId;
  const forks = chat.forks.nodes.filter((fork) => fork.forkOriginTurnId === turn.id);

  return (
    <>
      {beyond === 0 && (
        <p className="divider muted">
          The selected path ends here. The agent does not see what follows.
        </p>
      )}
      <article
        className={`turn ${turn.speaker.toLowerCase()} ${beyond >= 0 ? "beyond" : ""}`}
        aria-label={isAgent ? "Agent" : "You"}
      >
        <div className="said">
          {shown.cacheStatus === "GENERATING" ? (
            <Streamed key={shown.id} conversationId={conversationId} alternativeId={shown.id} />
          ) : (
            content && <Markdown text={content} />
          )}
          {shown.cacheStatus === "FAILED" && (
            <span className="muted">{`${asObject(shown.error).message}`}</span>
          )}
        </div>
        <footer className="row wraps">
          {alternatives.length > 1 && (
            <span className="row pager">
              <button
                type="button"
                className="quiet"
                title="Previous version"
                aria-disabled={index === 0}
                onClick={() => show(alternatives[index - 1]?.id)}
              >
                <ChevronLeft />
              </button>
              {index + 1} of {alternatives.length}
              <button
                type="button"
                className="quiet"
                title="Next version"
                aria-disabled={index === alternatives.length - 1}
                onClick={() => show(alternatives[index + 1]?.id)}
              >
                <ChevronRight />
              </button>
            </span>
          )}
          {shown.cacheStatus !== "VALID" && <Status status={shown.cacheStatus} />}
          {shown.cacheStatus === "GENERATING" && workflowId && <Stop workflowId={workflowId} />}
          {turn.isReference && <span className="tag">Read-only reference</span>}
          {turn.isReference && chat.parentConversation && (
            <Link href={`/chats/${chat.parentConversation.id}`}>View the original</Link>
          )}
          {cutIds.includes(shown.id) && (
            <span className="tag amber">
              <Scissors /> Cut to fit the budget
            </span>
          )}
          {canChange && (
            <button type="button" className="quiet" onClick={() => setDialog("edit")}>
              <Pencil /> Edit
            </button>
          )}
          {canChange && shown.processId && (
            <button
              type="button"
              className="quiet"
              disabled={isBusy}
              onClick={() => regenerate.mutate({ conversationId, alternativeId: shown.id })}
            >
              <RefreshCw /> Regenerate
            </button>
          )}
          {canChange && hasOtherAgent && (
            <button
              type="button"
              className="quiet"
              disabled={isBusy}
              onClick={() => retry.mutate({ conversationId, turnId: turn.id, processId })}
            >
              <RefreshCw /> Try the chosen agent
            </button>
          )}
          {beyond === 0 && !isAgent && !followsTip && (
            <button
              type="button"
              className="quiet"
              disabled={isBusy}
              onClick={() => retry.mutate({ conversationId, turnId: turn.id, content })}
            >
              <Repeat /> Say this again
            </button>
          )}
          {beyond < 0 && content !== null && (
            <button type="button" className="quiet" onClick={() => setDialog("fork")}>
              <GitFork /> Fork
            </button>
          )}
          {shown.workflowId && (
            <button type="button" className="quiet" onClick={() => setDialog("seen")}>
              <Eye /> What the agent saw
            </button>
          )}
          {siblings.length > 0 && (
            <button type="button" className="quiet" onClick={() => show(after(shown.id, siblings))}>
              <Split /> Other continuation
            </button>
          )}
          {beyond === 0 && (
            <button
              type="button"
              className="quiet"
              onClick={() => show(followsTip ? tipId : shown.id)}
            >
              <CornerDownRight /> {followsTip ? "Go on" : "Go back to this"}
            </button>
          )}
          {forks.map((fork) => (
            <span key={fork.id} className="tag">
              <GitFork /> <ChatLink chat={fork} />
            </span>
          ))}
        </footer>
        <Problem error={select.error ?? regenerate.error ?? retry.error} />
      </article>
      {dialog === "edit" && (
        <EditDialog
          conversationId={conversationId}
          turnId={turn.id}
          shown={shown}
          onClose={close}
        />
      )}
      {dialog === "fork" && <ForkChatDialog chat={chat} turnId={turn.id} onClose={close} />}
      {dialog === "seen" && shown.workflowId && (
        <SeenDialog workflowId={shown.workflowId} onClose={close} />
      )}
    </>
  );
}

/** The next in the order of ids, going round, so that repeating it visits them all. */
function after(id: string, others: string[]): string | undefined {
  const sorted = [...others].sort();
  return sorted.find((other) => other > id) ?? sorted[0];
}
