import { useVirtualizer } from "@tanstack/react-virtual";
import { type KeyboardEvent, use, useLayoutEffect, useRef } from "react";
import { EditingContext } from "../actions/editing";
import { Problem } from "../parts/Feedback";
import { asObject, asText } from "../parts/json";
import { Markdown } from "../parts/Markdown";
import { Status } from "../parts/Status";
import { MessageView, Speaker } from "./MessageView";
import type { Links } from "./PartView";
import { type End, type Point, useMessages, useStreamedText } from "./reading";

const USUAL_HEIGHT = 96;
const NEAR_THE_END = 80;
/** With more new messages than this, the last matters more than the first. */
const MOST_NEW_FROM_THEIR_START = 6;

interface Props extends Links {
  point: Point;
  end: End;
  /** Whether the page follows the run as it grows. */
  isLive: boolean;
}

/** Only the messages in view are loaded and drawn. */
export function MessageList({ point, end, isLive, ...links }: Props) {
  const { totalCount, firstNew, status } = end;
  const count = totalCount + Number(status !== "COMPLETED");
  const isMostlyNew = totalCount - firstNew > MOST_NEW_FROM_THEIR_START;
  const isFromStart = status === "COMPLETED" && !isMostlyNew;
  const target = isFromStart ? Math.min(firstNew, count - 1) : count - 1;
  const scroller = useRef<HTMLDivElement>(null);
  const rows = useVirtualizer({
    count,
    getScrollElement: () => scroller.current,
    estimateSize: () => USUAL_HEIGHT,
    initialOffset: Math.max(0, target - 6) * USUAL_HEIGHT,
    overscan: 3,
    paddingEnd: 12,
    scrollPaddingStart: 48,
  });
  const visible = rows.getVirtualItems();
  const offsets = visible.map(({ index }) => index);
  const { known, failed } = useMessages(point, end, offsets);

  // What is new is held in view while rows find their heights, until the reader moves away.
  const isHeld = useRef(true);
  const isEditing = Boolean(use(EditingContext)?.opened);
  // biome-ignore lint/correctness/useExhaustiveDependencies: each of these is the reader's choice
  useLayoutEffect(() => {
    isHeld.current = !isEditing || !scroller.current?.querySelector("form");
  }, [point.call, isLive ? null : point.at]);
  const [height, room] = [rows.getTotalSize(), rows.scrollRect?.height];
  // biome-ignore lint/correctness/useExhaustiveDependencies: another point may be held again
  useLayoutEffect(() => {
    const element = scroller.current;
    if (!isHeld.current || !element || !height || !room) return;
    element.scrollTop =
      status === "COMPLETED" ? (rows.getOffsetForIndex(target, "start")?.[0] ?? 0) : height;
  }, [rows, target, status, height, room, point]);
  const release = () => {
    isHeld.current = false;
  };

  function onKeyDown(event: KeyboardEvent) {
    release();
    if (event.key !== "Home" && event.key !== "End") return;
    event.preventDefault();
    // Rows that are not yet measured would make the browser's own scroll fall short.
    rows.scrollToIndex(event.key === "Home" ? 0 : count - 1, { align: "start" });
  }

  function onScrollEnd({ currentTarget: list }: { currentTarget: HTMLElement }) {
    const isAtEnd = list.scrollHeight - list.scrollTop - list.clientHeight < NEAR_THE_END;
    if (isAtEnd && status === "RUNNING") isHeld.current = true;
  }

  return (
    <>
      <Problem error={failed?.error ?? null} retry={() => failed?.refetch()} />
      <div
        ref={scroller}
        className="messages"
        role="feed"
        aria-label="Messages"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
        tabIndex={0}
        onKeyDown={onKeyDown}
        onWheel={release}
        onPointerDown={release}
        onScrollEnd={onScrollEnd}
      >
        <div style={{ height }}>
          {visible.map(({ index, start }) => {
            const message = index < totalCount ? known.get(index) : undefined;
            return (
              <article
                key={index}
                ref={rows.measureElement}
                data-index={index}
                className={message?.isNew || index === totalCount ? "new" : undefined}
                aria-label={`Message ${index + 1}`}
                aria-posinset={index + 1}
                aria-setsize={count}
                style={{ top: start }}
              >
                {index === firstNew && (
                  <p className="news">
                    <span className="clipped">New in {end.name}</span>
                  </p>
                )}
                {index === totalCount ? (
                  <Unfinished key={end.requestId} point={point} end={end} isLive={isLive} />
                ) : message ? (
                  <MessageView point={point} message={message} links={links} />
                ) : (
                  <div className="unloaded" aria-busy style={{ height: USUAL_HEIGHT }} />
                )}
              </article>
            );
          })}
        </div>
      </div>
    </>
  );
}

/** In the place of a reply: its text so far, or why there is none. */
function Unfinished({ point, end, isLive }: { point: Point; end: End; isLive: boolean }) {
  const isStreaming = isLive && end.status === "RUNNING";
  const text = useStreamedText(point.branch, end.call, isStreaming ? end.requestId : null);
  const { type, message } = asObject(end.error);
  const failure = [type, message ?? end.error].filter(Boolean).map(asText).join(": ");
  return (
    <div className="message assistant">
      <header className="row">
        <Speaker kind="assistant" />
        <Status status={end.status} />
      </header>
      {isStreaming && text && <Markdown text={text} isGrowing />}
      {failure && <pre className="failed">{failure}</pre>}
    </div>
  );
}
