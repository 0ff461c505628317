import { useEffect, useState } from "react";
import { subscriptionClient } from "../../api/socket";
import { useSession } from "../../session/session";
import { cache, LIVE, refresh } from "./cache";
import type { Document } from "./request";

const MILLISECONDS_BETWEEN_REFRESHES = 200;
const LONGEST_WAIT_MILLISECONDS = 3000;

/**
 * Refresh the page whenever a subscription speaks, and say whether it is connected.
 *
 * Each of these subscriptions speaks as it opens, which is what catches up after a break.
 */
export function useLive(document: Document<unknown, never>, id?: string): boolean {
  const { token, refusal } = useSession();
  const [connected, setConnected] = useState(true);

  useEffect(() => {
    if (!token || refusal) return;
    const client = subscriptionClient(token);
    const operation = { query: document.toString(), variables: { id } };
    const stirred = coalesced();
    let stopped = false;
    let results: ReturnType<typeof client.iterate> | undefined;

    // What it follows may have been deleted, which the page's own query then shows.
    let isRefused = false;
    function refused() {
      if (!isRefused) stirred();
      isRefused = true;
    }

    async function follow() {
      for (let failures = 0; !stopped; failures++) {
        try {
          results = client.iterate(operation);
          for await (const { errors } of results) {
            setConnected(true);
            if (errors) {
              refused();
              break;
            }
            isRefused = false;
            failures = 0;
            stirred();
          }
        } catch (cause) {
          void results?.return?.();
          // A refusal of the operation itself comes as a list.
          if (!stopped) setConnected(Array.isArray(cause));
          if (!stopped && Array.isArray(cause)) refused();
        }
        await pause(Math.min(250 * 2 ** failures, LONGEST_WAIT_MILLISECONDS));
      }
    }

    void follow();
    return () => {
      stopped = true;
      void results?.return?.();
    };
  }, [document, id, token, refusal]);

  return connected;
}

/** One refresh at a time, and always one more after the last request for it. */
function coalesced(): () => void {
  let wanted = false;
  let running = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted) {
      // A read already under way may have been answered before the change.
      wanted = cache.isFetching({ queryKey: [LIVE] }) > 0;
      await refresh();
      await pause(MILLISECONDS_BETWEEN_REFRESHES);
    }
    running = false;
  };
}

function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
