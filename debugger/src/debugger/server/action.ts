import { useMutation } from "@tanstack/react-query";
import { useRef } from "react";
import { cache, LIVE } from "./cache";
import { type Document, request } from "./request";

/** A mutation. Sending the same input again after a failure reuses its key, so it happens once. */
export function useAction<Result, Input>(
  document: Document<Result, { input: Input }>,
  onDone?: (result: Result) => void,
) {
  const last = useRef({ input: "", key: "" });
  return useMutation({
    // Its input may be a key, which must not outlast its form.
    gcTime: 0,
    async mutationFn(input: Input) {
      const sent = JSON.stringify(input);
      if (sent !== last.current.input) last.current = { input: sent, key: newKey() };
      const headers = { "Idempotency-Key": last.current.key };
      const result = await request(document, { input }, { headers });
      last.current = { input: "", key: "" };
      return result;
    },
    async onSuccess(result) {
      await cache.invalidateQueries({ queryKey: [LIVE] });
      onDone?.(result);
    },
  });
}

// crypto.randomUUID is missing on pages served without TLS from another machine.
function newKey(): string {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}
