import {
  createTransport as createStockTransport,
  type Transport,
  type TransportRequest,
  type TransportResponse,
} from "@graphiql/toolkit";
import { getOperationAST, parse } from "graphql";
import { ENDPOINT, post } from "../api/http";
import { subscriptionClient } from "../api/socket";

/** Connects GraphiQL to the API. Its stock HTTP transport would round large integers. */
export function createTransport(token: string): Transport {
  const subscriptions = createStockTransport({
    url: ENDPOINT,
    subscriptionClient: subscriptionClient(token),
  });
  return {
    url: ENDPOINT,
    method: "POST",
    supportedMethods: ["POST"],
    send: (request) =>
      isSubscription(request) ? subscriptions.send(request) : overHttp(token, request),
  };
}

async function overHttp(token: string, request: TransportRequest): Promise<TransportResponse> {
  const { headers, signal, ...operation } = request;
  const started = performance.now();
  const { response, result, bytes } = await post(token, operation, { headers, signal });
  return {
    ok: response.ok && !result.errors,
    method: "POST",
    status: response.status,
    statusText: response.statusText,
    headers: Object.fromEntries(response.headers),
    body: result,
    timing: { totalMs: performance.now() - started },
    size: { response: bytes },
  };
}

function isSubscription({ query, operationName }: TransportRequest): boolean {
  try {
    return getOperationAST(parse(query), operationName)?.operation === "subscription";
  } catch {
    return false; // The server explains the syntax error.
  }
}
