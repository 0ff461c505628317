import { useMutation } from "@tanstack/react-query";
import { MessageSquare } from "lucide-react";
import { useLocation } from "wouter";
import { SaveDefinitionDocument, StartConversationDocument } from "../../generated/graphql";
import { addressWith } from "../parts/address";
import { Problem } from "../parts/Feedback";
import { asObject } from "../parts/json";
import { shortId } from "../parts/words";
import { useAction } from "../server/action";
import { ownDefinitions, type Tool } from "./entries";

const MESSAGES = `\${{ input.messages }}`;

/** Starts a chat in which a model tool replies, through a definition that is saved once. */
export function ChatWith({ tool, className, label }: Props) {
  const [, navigate] = useLocation();
  const save = useAction(SaveDefinitionDocument);
  const start = useAction(StartConversationDocument);

  async function agentId(): Promise<string> {
    const definitions = await ownDefinitions();
    const saved = definitions.find(({ document }) => onlyPassesMessages(document, tool.id));
    if (saved) return saved.id;
    // To save under a name that is in use would replace that definition.
    const usual = `${tool.name.slice(0, 100)} chat`;
    const isTaken = definitions.some(({ name }) => name === usual);
    const document = {
      name: isTaken ? `${usual} ${shortId(tool.id)}` : usual,
      modules: [{ name: "reply", tool: tool.id, input: { messages: MESSAGES } }],
    };
    return (await save.mutateAsync({ document })).saveDefinition.id;
  }
  const chat = useMutation({
    async mutationFn() {
      const agent = await agentId();
      const { id } = (await start.mutateAsync({ title: null })).startConversation;
      navigate(addressWith(`/chats/${id}`, { agent }));
    },
  });

  return (
    <>
      <button
        type="button"
        className={className}
        aria-disabled={chat.isPending}
        onClick={() => chat.isPending || chat.mutate()}
      >
        <MessageSquare /> {label}
      </button>
      <Problem error={chat.error} />
    </>
  );
}

interface Props {
  tool: Tool;
  label: string;
  className?: string;
}

function onlyPassesMessages(document: unknown, toolId: string): boolean {
  const { modules } = asObject(document);
  if (!Array.isArray(modules) || modules.length !== 1) return false;
  const { tool, input } = asObject(modules[0]);
  return tool === toolId && JSON.stringify(input) === JSON.stringify({ messages: MESSAGES });
}
