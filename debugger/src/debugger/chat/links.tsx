import { Link } from "wouter";
import { shortId } from "../parts/words";

interface Chat {
  id: string;
  title: string | null;
}

export function titleOf({ id, title }: Chat): string {
  return title || `Untitled ${shortId(id)}`;
}

export function ChatLink({ chat }: { chat: Chat }) {
  return <Link href={`/chats/${chat.id}`}>{titleOf(chat)}</Link>;
}
