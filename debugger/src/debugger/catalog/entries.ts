/** The whole catalog, for the forms that choose from it. */

import { useQuery } from "@tanstack/react-query";
import {
  CatalogSecretsDocument,
  CatalogServicesDocument,
  CatalogToolsDocument,
  MemoryToolDocument,
  OwnDefinitionsDocument,
  type ServiceSettingsFragment,
  type ServiceType,
  type ToolSettingsFragment,
} from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { asObject } from "../parts/json";
import { LIVE, useRead } from "../server/cache";
import { allNodes, type Connection, type Document, request } from "../server/request";

export type Service = ServiceSettingsFragment;
export type Tool = ToolSettingsFragment;
export type Named = { id: string; name: string };

type Listed<Node> = Document<{ page: Connection<Node> }, { after?: string | null }>;

function every<Node>(document: Listed<Node>): Promise<Node[]> {
  return allNodes(async (after) => (await request(document, { after })).page);
}

function useEvery<Node>(name: string, document: Listed<Node>) {
  return useQuery({
    queryKey: [LIVE, "every", name],
    queryFn: () => every(document),
    staleTime: 0,
  });
}

export const useServices = () => useEvery("service", CatalogServicesDocument);
export const useTools = () => useEvery("tool", CatalogToolsDocument);
export const useSecrets = () => useEvery("secret", CatalogSecretsDocument);
export const useOwnDefinitions = () => useEvery("definition", OwnDefinitionsDocument);
export const ownDefinitions = () => every(OwnDefinitionsDocument);
export const useMemoryTool = () => useRead(MemoryToolDocument, {}, { live: true });

export function isOwn({ ownerId }: { ownerId: string }): boolean {
  return ownerId === userOf(currentToken());
}

export function isModelType(type: ServiceType): boolean {
  return type === "OPENAI" || type === "ANTHROPIC";
}

/** Whether it takes any prompt or messages and answers in words, as a chat and memory need. */
export function isPlainModel({ service, operation, outputSchema }: Tool): boolean {
  const keys = asObject(operation);
  // A shared tool may hide its service.
  const isModel = service ? isModelType(service.type) : typeof keys.model === "string";
  return isModel && !("prompt" in keys) && outputSchema === null;
}
