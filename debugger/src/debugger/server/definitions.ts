import { useQuery } from "@tanstack/react-query";
import { DefinitionsDocument } from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { LIVE } from "./cache";
import { allNodes, request } from "./request";

/** Every definition that can be run. Each has a `key` that outlasts a new version of it. */
export function useDefinitions() {
  return useQuery({
    queryKey: [LIVE, "definitions"],
    async queryFn() {
      const all = await allNodes(
        async (after) => (await request(DefinitionsDocument, { after })).definitions,
      );
      return all.map(({ id, name, version, ownerId }) => {
        const isOwn = ownerId === userOf(currentToken());
        const label = `${name} v${version}${isOwn ? "" : `, shared by ${ownerId}`}`;
        return { id, name, label, key: isOwn ? `own ${name}` : id };
      });
    },
    staleTime: 0,
  });
}
