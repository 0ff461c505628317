import { GitFork, Trash2 } from "lucide-react";
import { useState } from "react";
import { Link, useLocation } from "wouter";
import {
  ChatDocument,
  ChatMemoryDocument,
  ConversationChangedDocument,
  DeleteConversationDocument,
} from "../../generated/graphql";
import { DeleteDialog } from "../deletion/DeleteDialog";
import { useParameters } from "../parts/address";
import { Loaded, Problem } from "../parts/Feedback";
import { useRead } from "../server/cache";
import { useLive } from "../server/live";
import { Header } from "../shell/Header";
import { useLastAgent } from "./agents";
import { Composer } from "./Composer";
import type { Chat } from "./chat";
import { ChatLink, titleOf } from "./links";
import { MemoryPanel } from "./MemoryPanel";
import { TurnView } from "./TurnView";
import "./chat.css";

const FIRST_TURNS = 50;
const MOST_TURNS = 10_000;

export function ChatPage({ id }: { id: string }) {
  const connected = useLive(ConversationChangedDocument, id);
  const [last, setLast] = useState(FIRST_TURNS);
  const query = useRead(ChatDocument, { id, last }, { live: true, smooth: true });
  const title = query.data?.conversation ? titleOf(query.data.conversation) : "Chat";
  const showEarlier = last < MOST_TURNS ? () => setLast(Math.min(4 * last, MOST_TURNS)) : undefined;
  return (
    <>
      <Header title={title} connected={connected}>
        <Link href="/chats">Chats</Link>
        <h1 className="clipped">{title}</h1>
      </Header>
      <Loaded query={query}>
        {({ conversation }) =>
          conversation ? (
            <Conversation chat={conversation} showEarlier={showEarlier} />
          ) : (
            <Problem error="You have no such chat. It may have been deleted." />
          )
        }
      </Loaded>
    </>
  );
}

function Conversation({ chat, showEarlier }: { chat: Chat; showEarlier?: () => void }) {
  const memory = useRead(ChatMemoryDocument, { id: chat.id }, { live: true });
  const cut = memory.data?.conversation?.workingMemory.cutAlternativeIds ?? [];
  const [agent, setAgent] = useState(useParameters().get("agent") ?? undefined);
  const [isDeleting, setDeleting] = useState(false);
  const [, navigate] = useLocation();
  const elsewhere = useLastAgent();
  const lastUsed = chat.processId ?? elsewhere;
  const processId = agent ?? lastUsed ?? "";
  const turns = [...chat.activeTurns, ...chat.turnsBeyond];
  return (
    <main className="chat">
      <section className="panel" aria-label="Conversation">
        <header className="muted">
          {chat.parentConversation && (
            <>
              <GitFork /> Forked from <ChatLink chat={chat.parentConversation} />
            </>
          )}
          <button type="button" className="quiet push" onClick={() => setDeleting(true)}>
            <Trash2 /> Delete
          </button>
        </header>
        <div className="body">
          <div className="stack">
            {chat.activeTurns[0]?.parentTurnId && showEarlier && (
              <button type="button" className="link" onClick={showEarlier}>
                Show earlier turns
              </button>
            )}
            {turns.length === 0 && (
              <p className="note">
                Write the first message. Replies come from the definition chosen below, which is
                given <code>input.messages</code>. To talk to a model, choose <strong>Chat</strong>{" "}
                beside it in the <Link href="/catalog">catalog</Link>.
              </p>
            )}
            {turns.map((turn, index) => (
              <TurnView
                key={turn.id}
                chat={chat}
                turn={turn}
                processId={processId}
                cutIds={cut}
                beyond={index - chat.activeTurns.length}
              />
            ))}
          </div>
        </div>
        <Composer chat={chat} processId={processId} lastUsed={lastUsed} onAgent={setAgent} />
      </section>
      <MemoryPanel id={chat.id} query={memory} />
      {isDeleting && (
        <DeleteDialog
          title="Delete this chat"
          id={chat.id}
          mutation={DeleteConversationDocument}
          onDone={() => navigate("/chats", { replace: true })}
          onClose={() => setDeleting(false)}
        />
      )}
    </main>
  );
}
