/** Loading a transcript: its end first, and other pages as they come into view. */

import { keepPreviousData, useQueries, useQuery } from "@tanstack/react-query";
import { useEffect, useRef, useState } from "react";
import { subscriptionClient } from "../../api/socket";
import {
  CallTextsDocument,
  type CallTextsSubscription,
  HasTranscriptDocument,
  type ShownMessageFragment,
  TranscriptEndDocument,
  type TranscriptEndQuery,
  TranscriptPageDocument,
} from "../../generated/graphql";
import { useSession } from "../../session/session";
import { queryOf, useRead } from "../server/cache";
import { request } from "../server/request";

const PAGE = 20;

/** Which transcript. The same three always give the same one. */
export type Point = { branch: string; at: number; call: number | null };

type Found = NonNullable<TranscriptEndQuery["branch"]>;
export type End = NonNullable<Found["transcript"]>;
export type Heading = Found["transcripts"][number];

/** Undefined until it is known. Once true it stays so, lest a new branch change the view. */
export function useHasTranscript(branch: string): boolean | undefined {
  const [had, setHad] = useState(false);
  const { data, isError } = useRead(
    HasTranscriptDocument,
    { branch },
    { live: true, smooth: true, enabled: !had },
  );
  const has = data?.branch?.hasTranscript;
  if (has && !had) setHad(true);
  return had || (data || isError ? (has ?? false) : undefined);
}

/** The last answer stays while the next loads, so it says which point it is of. */
export function useEnd(point: Point) {
  return useQuery({
    queryKey: ["transcript", point],
    async queryFn({ signal }) {
      const found = await request(TranscriptEndDocument, { ...point, first: PAGE }, { signal });
      return { point, end: found.branch?.transcript, headings: found.branch?.transcripts ?? [] };
    },
    placeholderData: keepPreviousData,
  });
}

/** The messages at these offsets, as far as they have come. */
export function useMessages(point: Point, end: End, offsets: number[]) {
  const earlier = offsets.filter((offset) => offset < end.totalCount - end.messages.length);
  const pages = [...new Set(earlier.map((offset) => offset - (offset % PAGE)))];
  const loading = useQueries({
    queries: pages.map((offset) =>
      queryOf(TranscriptPageDocument, { ...point, offset, first: PAGE }),
    ),
  });
  // While a run grows, those being read stay in place until their pages have come again.
  const { current: known } = useRef(new Map<number, ShownMessageFragment>());
  for (const offset of known.keys()) if (!offsets.includes(offset)) known.delete(offset);
  const loaded = loading.flatMap(({ data }) => data?.branch?.transcript?.messages ?? []);
  for (const message of [...loaded, ...end.messages]) known.set(message.index, message);
  return { known, failed: loading.find(({ error }) => error) };
}

/** What a running call has streamed. If the socket breaks, the whole still comes with its end. */
export function useStreamedText(branch: string, after: number, requestId: string | null): string {
  const { token } = useSession();
  const [text, setText] = useState("");
  useEffect(() => {
    if (!token || !requestId) return;
    let received = "";
    return subscriptionClient(token).subscribe<CallTextsSubscription>(
      { query: CallTextsDocument.toString(), variables: { branch, after } },
      {
        next({ data }) {
          const chunk = data?.watch.text;
          if (chunk?.requestId !== requestId) return;
          received = (chunk.restart ? "" : received) + chunk.text;
          setText(received);
        },
        error() {},
        complete() {},
      },
    );
  }, [token, branch, after, requestId]);
  return text;
}
