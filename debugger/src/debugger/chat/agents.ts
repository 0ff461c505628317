import { AgentHealthDocument, AgentsDocument, LastAgentsDocument } from "../../generated/graphql";
import { asObject } from "../parts/json";
import { useRead } from "../server/cache";
import { useDefinitions } from "../server/definitions";

const GIVEN = ["conversationId", "messages"];

/** The definitions, without those that require input that a chat does not give. */
export function useAgents() {
  const documents = useRead(AgentsDocument, {}).data?.definitions.nodes ?? [];
  const unfit = documents.filter(({ document }) => {
    const { required } = asObject(asObject(document).inputSchema);
    return Array.isArray(required) && required.some((key) => !GIVEN.includes(key));
  });
  return (useDefinitions().data ?? []).filter(({ id }) => !unfit.some((one) => one.id === id));
}

/** The definition that replied in the most recent chat that had one. */
export function useLastAgent() {
  const chats = useRead(LastAgentsDocument, {}, { live: true }).data?.conversations.nodes;
  return chats?.find((chat) => chat.processId)?.processId;
}

/** Why a definition's replies would fail or wait. */
export function useAgentProblem(id: string) {
  const read = useRead(AgentHealthDocument, { id }, { live: true, enabled: id !== "" });
  const problem = read.data?.definition?.health.problems[0];
  return problem && `${problem.reason} ${problem.suggestedAction}`;
}
