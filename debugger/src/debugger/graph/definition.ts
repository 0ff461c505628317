import { useQuery } from "@tanstack/react-query";
import { DefinitionGraphDocument } from "../../generated/graphql";
import type { Branch } from "../run/tree";
import { request } from "../server/request";

/** Asked of the branch, since a shared workflow's definition need not be shared itself. */
export function useDefinition({ id, definitionId }: Branch) {
  return useQuery({
    queryKey: ["definition", definitionId],
    queryFn: async ({ signal }) => {
      const { branch } = await request(DefinitionGraphDocument, { branch: id }, { signal });
      return { definition: branch?.definition };
    },
    enabled: definitionId !== null,
  });
}
