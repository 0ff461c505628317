import { Plus } from "lucide-react";
import { useState } from "react";
import { useLocation } from "wouter";
import {
  ChatsDocument,
  StartConversationDocument,
  WorkflowsChangedDocument,
} from "../../generated/graphql";
import { FirstReply } from "../catalog/FirstReply";
import { Problem } from "../parts/Feedback";
import { Listing, Nothing } from "../parts/Listing";
import { dateAndTime } from "../parts/words";
import { useAction } from "../server/action";
import { useLive } from "../server/live";
import { request } from "../server/request";
import { Header } from "../shell/Header";
import { ChatLink, titleOf } from "./links";

export function ChatsPage() {
  const connected = useLive(WorkflowsChangedDocument);
  const [, navigate] = useLocation();
  const [title, setTitle] = useState("");
  const start = useAction(StartConversationDocument, ({ startConversation }) =>
    navigate(`/chats/${startConversation.id}`),
  );
  return (
    <>
      <Header title="Chats" connected={connected} />
      <main className="listing">
        <form
          className="row"
          onSubmit={(event) => {
            event.preventDefault();
            start.mutate({ title: title || null });
          }}
        >
          <h1>Chats</h1>
          <input
            className="push"
            aria-label="Title"
            placeholder="Title"
            value={title}
            onChange={(event) => setTitle(event.target.value)}
          />
          <button type="submit" className="primary" disabled={start.isPending}>
            <Plus /> New chat
          </button>
        </form>
        <Problem error={start.error} />
        <Listing
          name={["chats"]}
          page={async (after, options) => (await request(ChatsDocument, { after }, options)).page}
          columns={["Title", "Turns", "Forked from", "Updated"]}
          row={(chat) => (
            <tr key={chat.id} className="link">
              <td className="clipped">
                <ChatLink chat={chat} />
              </td>
              <td>{chat.turns.totalCount.toLocaleString()}</td>
              <td className="clipped muted">
                {chat.parentConversation && titleOf(chat.parentConversation)}
              </td>
              <td className="muted">{dateAndTime(chat.updatedAt)}</td>
            </tr>
          )}
          empty={
            <>
              <Nothing>
                No chats yet. In one you can edit any turn, regenerate a reply, and switch between
                the versions.
              </Nothing>
              <FirstReply />
            </>
          }
        />
      </main>
    </>
  );
}
