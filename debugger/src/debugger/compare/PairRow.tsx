import { ChevronDown, ChevronRight } from "lucide-react";
import { useState } from "react";
import type { PairedCallFragment, PairFragment } from "../../generated/graphql";
import { Status } from "../parts/Status";
import { money, placeOf } from "../parts/words";
import { type Compared, KINDS } from "./compared";
import { DOLLARS, delta, figuresOf, TIME, TOKENS } from "./figures";
import { PairValues } from "./PairValues";

interface Props {
  compared: Compared;
  pair: PairFragment;
  isChosen: boolean;
}

/** Both calls in brief, and by how much they differ. It opens to show their values. */
export function PairRow({ compared, pair, isChosen }: Props) {
  const [isOpen, setOpen] = useState(isChosen);
  const [left, right] = [
    figuresOf(pair.before, compared.hasTimes),
    figuresOf(pair.after, compared.hasTimes),
  ];
  const [words, tone] = KINDS[pair.kind];
  return (
    <li className={pair.kind.toLowerCase()} aria-current={isChosen || undefined}>
      <button
        type="button"
        className="pair"
        aria-expanded={isOpen}
        onClick={() => setOpen(!isOpen)}
      >
        <span className="lead">
          <span className="row">
            {isOpen ? <ChevronDown /> : <ChevronRight />}
            <span className="muted">{(pair.offset + 1).toLocaleString()}</span>
            <span className={`tag ${tone}`}>{words}</span>
          </span>
          <span className="row wraps small">
            {delta(left.time, right.time, TIME)}
            {delta(left.tokens, right.tokens, TOKENS)}
            {delta(left.cost, right.cost, DOLLARS)}
          </span>
        </span>
        <Brief call={pair.before} name={pair.moduleName} compared={compared} />
        <Brief call={pair.after} name={pair.moduleName} compared={compared} />
      </button>
      {isOpen && <PairValues compared={compared} pair={pair} />}
    </li>
  );
}

function Brief(props: { call: PairedCallFragment | null; name: string; compared: Compared }) {
  const { call, name, compared } = props;
  if (!call) return <span className="absent" />;
  const { label = name, arguments: given = null, result, usage, looksFailed } = call.row ?? {};
  const { time, tokens, cost } = figuresOf(call, compared.hasTimes);
  const notes = [
    placeOf(call, compared.isFunction),
    call.fate !== "RERUN" && call.fate?.toLowerCase(),
    time !== null && TIME(time),
    usage && TOKENS(tokens),
    usage && (cost === null ? "cost unknown" : money(cost)),
  ];
  return (
    <span className="brief">
      <span className="line">
        <strong>{label}</strong>
        {given !== null && <bdi className="muted">({given})</bdi>}
        {result && (
          <>
            {" → "}
            <bdi>{result}</bdi>
          </>
        )}
      </span>
      <span className="row small muted">
        {call.status !== "COMPLETED" && <Status status={call.status} />}
        {looksFailed && <span className="tag red">Looks failed</span>}
        {notes.filter(Boolean).join(" · ")}
      </span>
    </span>
  );
}
