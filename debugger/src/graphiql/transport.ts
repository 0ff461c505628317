import type { Transport, TransportRequest, TransportResponse } from "@graphiql/toolkit";
import { getOperationAST, parse } from "graphql";
import type { Client } from "graphql-ws";
import { ENDPOINT, post } from "../api/http";
import { subscriptionClient } from "../api/socket";

/**
 * Connects GraphiQL to the API. Its stock transport would round large integers.
 *
 * GraphiQL shows "Connection error" for a response that is not `ok`, so one that only reports a
 * mistake in the operation counts as `ok`.
 */
export function createTransport(token: string): Transport {
  const client = subscriptionClient(token);
  return {
    url: ENDPOINT,
    method: "POST",
    supportedMethods: ["POST"],
    send: (request) =>
      isSubscription(request) ? overSocket(client, request) : overHttp(token, request),
  };
}

async function overHttp(token: string, request: TransportRequest): Promise<TransportResponse> {
  const { headers, signal, ...operation } = request;
  const started = performance.now();
  const { response, result, bytes } = await post(token, operation, { headers, signal });
  return {
    ok: response.status < 500,
    method: "POST",
    status: response.status,
    statusText: response.statusText,
    headers: Object.fromEntries(response.headers),
    body: result,
    timing: { totalMs: performance.now() - started },
    size: { response: bytes },
  };
}

// Not a generator, because one cannot be stopped while it waits for the next result.
function overSocket(
  client: Client,
  { query, operationName, variables }: TransportRequest,
): AsyncIterableIterator<TransportResponse> {
  const results = client.iterate({ query, operationName, variables });
  const started = performance.now();
  const show = (body: object, ok = true) => ({
    value: { ok, body, timing: { totalMs: performance.now() - started }, size: {} },
  });
  return {
    async next() {
      try {
        const result = await results.next();
        return result.done ? result : show(result.value);
      } catch (failure) {
        await results.return?.();
        if (Array.isArray(failure)) return show({ errors: failure });
        const reason = (failure as CloseEvent).reason || "The connection closed";
        return show({ errors: [{ message: `${reason}. Run the subscription again.` }] }, false);
      }
    },
    async return() {
      await results.return?.();
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

function isSubscription({ query, operationName }: TransportRequest): boolean {
  try {
    return getOperationAST(parse(query), operationName)?.operation === "subscription";
  } catch {
    return false; // The server explains the syntax error.
  }
}
