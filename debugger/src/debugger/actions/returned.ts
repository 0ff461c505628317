import { SnapshotDocument, ThreadRecordsDocument } from "../../generated/graphql";
import { asObject, type JsonObject } from "../parts/json";
import type { Event } from "../run/EventDetail";
import { MOST_EVENTS_A_SUPERSTEP, returnedIn, writerOf } from "../run/threads";
import { useRead } from "../server/cache";

/** What a thread's node returned. Its completion holds only the change that the reducers made. */
export function useReturned(branch: string, completion: Event | undefined): JsonObject | undefined {
  const end = completion?.sequence ?? 0;
  const count = Math.min(end, MOST_EVENTS_A_SUPERSTEP);
  const records = useRead(
    ThreadRecordsDocument,
    { branch, after: end - count, count },
    { enabled: completion !== undefined },
  );
  const earlier = records.data?.branch?.events?.nodes;
  const writer = completion && earlier && writerOf(completion, earlier);
  const at = (writer?.sequence ?? 1) - 1;
  const before = useRead(
    SnapshotDocument,
    { branch, at, before: at, begun: false },
    { enabled: writer !== undefined },
  );
  return writer && before.data && returnedIn(writer, asObject(before.data.branch?.state));
}
