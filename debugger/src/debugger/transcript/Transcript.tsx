import { ChevronLeft, ChevronRight } from "lucide-react";
import { setParameters } from "../parts/address";
import { Loaded, Problem } from "../parts/Feedback";
import { counted, placeOf } from "../parts/words";
import type { Branch } from "../run/tree";
import { MessageList } from "./MessageList";
import { type Heading, useEnd } from "./reading";
import "./transcript.css";

interface Props {
  branch: Branch;
  at: number;
  /** The sequence of any event of the chosen call. */
  call?: number;
  /** For a child's branch: the calls that lead to it from the page's own. */
  within?: number[];
}

/** The conversation as the chosen call saw and extended it, or else as of the cursor. */
export function Transcript({ branch, at, call, within = [] }: Props) {
  const query = useEnd({ branch: branch.id, at, call: call ?? null });
  const { end, headings = [], point } = query.data ?? {};
  const choose = (sequence: number) =>
    setParameters({ call: [...within, sequence].join("."), module: null, round: null });

  return (
    <section className="panel transcript" aria-label="Transcript" aria-busy={query.isFetching}>
      <header>
        <h2>{end ? counted(end.totalCount, "message") : "Transcript"}</h2>
        {end && headings.length > 1 && (
          <Conversations headings={headings} shown={end.number} choose={choose} />
        )}
      </header>
      {end && point?.call != null && !end.isOfCall && (
        <p className="aside muted">
          The chosen call has no messages. These are the nearest, of <b>{end.name}</b>.
        </p>
      )}
      {query.data && <Problem error={query.error} retry={() => query.refetch()} />}
      <Loaded query={query}>
        {({ end, point }) =>
          end ? (
            <MessageList
              key={`${point.branch} ${end.number}`}
              point={point}
              end={end}
              isLive={at === branch.headSequence}
              isEditable={within.length === 0}
              choose={choose}
            />
          ) : (
            <p className="note">Nothing has been said up to this point.</p>
          )
        }
      </Loaded>
    </section>
  );
}

function Conversations(props: { headings: Heading[]; shown: number; choose(call: number): void }) {
  const { headings, shown, choose } = props;
  const index = headings.findIndex(({ number }) => number === shown);
  const go = (heading?: Heading) => heading && choose(heading.call);
  return (
    <span className="row conversations push">
      <select
        aria-label="Conversation"
        value={index}
        onChange={(event) => go(headings[Number(event.target.value)])}
      >
        {index < 0 && <option value={-1}>Conversation {shown}</option>}
        {headings.map((one, at) => (
          <option key={one.number} value={at}>
            {`${one.number} of ${headings.at(-1)?.number}: ${one.name} ${placeOf(one)}`.trim()}
            {one.opening && ` · ${one.opening.slice(0, 60)}`}
            {one.callCount > 1 && ` (${counted(one.callCount, "call")})`}
          </option>
        ))}
      </select>
      <button
        type="button"
        className="quiet"
        title="Previous conversation"
        aria-disabled={index <= 0}
        onClick={() => go(headings[index - 1])}
      >
        <ChevronLeft />
      </button>
      <button
        type="button"
        className="quiet"
        title="Next conversation"
        aria-disabled={index === headings.length - 1}
        onClick={() => go(headings[index + 1])}
      >
        <ChevronRight />
      </button>
    </span>
  );
}
