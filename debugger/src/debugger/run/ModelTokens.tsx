import { useQuery } from "@tanstack/react-query";
import { Coins } from "lucide-react";
import { ModelTokensDocument } from "../../generated/graphql";
import { asNumber, asObject } from "../parts/json";
import { LIVE } from "../server/cache";
import { allNodes, request } from "../server/request";
import type { Branch } from "./tree";

export type Tokens = { spent: number; reused: number; inherited: number };

/** By branch. Asked for only if the engine or `branchline record` made the workflow. */
export function useModelTokens(workflow: { id: string; metadata?: unknown }, shown: Branch) {
  const workflowId = workflow.id;
  return useQuery({
    queryKey: [LIVE, "modelTokens", workflowId],
    queryFn: async ({ signal }) => {
      const branches = await allNodes(async (after) => {
        const page = await request(ModelTokensDocument, { id: workflowId, after }, { signal });
        return page.workflow?.branches;
      });
      return new Map<string, Tokens>(
        branches.map(({ id, modelTokens: { spent, reused, inherited } }) => [
          id,
          { spent: asNumber(spent), reused: asNumber(reused), inherited: asNumber(inherited) },
        ]),
      );
    },
    staleTime: 0,
    enabled: shown.definitionId !== null || "recording" in asObject(workflow.metadata),
  }).data;
}

export function TokenSummary({ tokens }: { tokens?: Tokens }) {
  if (!tokens || !(tokens.spent + tokens.reused + tokens.inherited)) return null;
  const { spent, reused, inherited } = tokens;
  const saved = [
    reused && `${reused.toLocaleString()} saved by reuse`,
    inherited && `${inherited.toLocaleString()} inherited`,
  ];
  return (
    <span className="row muted">
      <Coins /> {[`${spent.toLocaleString()} tokens spent`, ...saved].filter(Boolean).join(" · ")}
    </span>
  );
}

export function TokensSpent({ tokens }: { tokens?: Tokens }) {
  if (!tokens?.spent) return null;
  return (
    <span className="tag" title="Model tokens spent">
      <Coins /> {tokens.spent.toLocaleString([], { notation: "compact" })}
    </span>
  );
}
