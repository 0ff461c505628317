import { type Client, CloseCode, createClient } from "graphql-ws";
import { refuse } from "../session/session";
import { ENDPOINT } from "./http";
import { keepDigits } from "./json";

/**
 * A graphql-transport-ws client. Its socket is open only while something is subscribed.
 *
 * To close it, end the subscriptions, those that failed too. `dispose` would close a socket that is
 * still connecting just before they are sent on it.
 */
export function subscriptionClient(token: string): Client {
  return createClient({
    url: ENDPOINT.replace(/^http/, "ws"),
    connectionParams: { Authorization: `Bearer ${token}` },
    jsonMessageReviver: keepDigits,
    // Subscribing again would replay events that were already delivered.
    retryAttempts: 0,
    on: {
      closed(event) {
        const { code, reason } = event as CloseEvent;
        if (code === CloseCode.Unauthorized || code === CloseCode.Forbidden) refuse(token, reason);
      },
    },
  });
}
