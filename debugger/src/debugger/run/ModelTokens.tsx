import { useQuery } from "@tanstack/react-query";
import { Coins } from "lucide-react";
import {
  ModelCallsDocument,
  ModelTokensDocument,
  type ModelTokensQuery,
} from "../../generated/graphql";
import { asNumber, asObject } from "../parts/json";
import { money } from "../parts/words";
import { LIVE } from "../server/cache";
import { allNodes, request } from "../server/request";
import type { Branch } from "./tree";

type Cost = NonNullable<ModelTokensQuery["workflow"]>["branches"]["nodes"][number]["cost"];
export type Tokens = { spent: number; reused: number; inherited: number; cost: Cost };

/** By branch. Another engine's may be thousands, so they are read only if the shown one has some. */
export function useModelTokens(workflow: { id: string; metadata?: unknown }, shown: Branch) {
  const workflowId = workflow.id;
  const isOurs = shown.definitionId !== null || "recording" in asObject(workflow.metadata);
  const calls = useQuery({
    queryKey: [LIVE, "modelCalls", shown.id],
    queryFn: ({ signal }) => request(ModelCallsDocument, { id: shown.id }, { signal }),
    staleTime: 0,
    enabled: !isOurs,
  }).data?.branch?.cost.modelCalls;
  return useQuery({
    queryKey: [LIVE, "modelTokens", workflowId],
    queryFn: async ({ signal }) => {
      const branches = await allNodes(async (after) => {
        const page = await request(ModelTokensDocument, { id: workflowId, after }, { signal });
        return page.workflow?.branches;
      });
      return new Map<string, Tokens>(
        branches.map(({ id, cost, modelTokens: { spent, reused, inherited } }) => [
          id,
          {
            spent: asNumber(spent),
            reused: asNumber(reused),
            inherited: asNumber(inherited),
            cost,
          },
        ]),
      );
    },
    staleTime: 0,
    enabled: isOurs || Boolean(calls),
  }).data;
}

export function TokenSummary({ tokens }: { tokens?: Tokens }) {
  if (!tokens?.cost.modelCalls) return null;
  const { spent, reused, inherited, cost } = tokens;
  const saved = [
    reused && `${reused.toLocaleString()} saved by reuse`,
    inherited && `${inherited.toLocaleString()} inherited`,
  ];
  return (
    <span className="row muted">
      <Coins /> <strong>{inDollars(cost)}</strong>
      {[`${spent.toLocaleString()} tokens spent`, ...saved].filter(Boolean).join(" · ")}
    </span>
  );
}

function inDollars({ spent, saved, spentAtLeast, savedAtLeast }: Cost): string {
  const isUnknown = (spent === null || saved === null) && !asNumber(spentAtLeast);
  if (isUnknown && !asNumber(savedAtLeast)) return "Cost unknown";
  const spending = `Spent ${money(spent, spentAtLeast)}`;
  const hasSaved = saved === null || asNumber(saved) > 0;
  return hasSaved ? `${spending}, saved ${money(saved, savedAtLeast)}` : spending;
}

export function TokensSpent({ tokens }: { tokens?: Tokens }) {
  if (!tokens?.spent) return null;
  const { spent, spentAtLeast } = tokens.cost;
  if (asNumber(spentAtLeast)) {
    return (
      <span className="tag" title={`Spent on ${tokens.spent.toLocaleString()} model tokens`}>
        {money(spent, spentAtLeast)}
      </span>
    );
  }
  return (
    <span className="tag" title="Model tokens spent">
      <Coins /> {tokens.spent.toLocaleString([], { notation: "compact" })}
    </span>
  );
}
