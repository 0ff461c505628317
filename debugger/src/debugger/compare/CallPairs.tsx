import { ChevronDown, ChevronUp } from "lucide-react";
import { useState } from "react";
import { type CallChange, CallPairsDocument, type PairFragment } from "../../generated/graphql";
import { Check } from "../actions/Options";
import { setParameters } from "../parts/address";
import { Loaded } from "../parts/Feedback";
import { counted, placeOf } from "../parts/words";
import { useRead } from "../server/cache";
import { type Compared, howItDiffers } from "./compared";
import { PairRow } from "./PairRow";

const DIFFERENT: CallChange[] = ["CHANGED", "ADDED", "REMOVED"];
const PAIRS_SHOWN = 40;
const SHOWN_AHEAD = 3;

interface Props {
  compared: Compared;
  total: number;
  differences: number;
  /** Which of the differences is chosen, from 0, and its pair. */
  difference: number;
  chosen?: PairFragment;
}

/** The two branches' calls side by side, opened at one of their differences. */
export function CallPairs({ compared, total, differences, difference, chosen }: Props) {
  const [hidesSame, setHidesSame] = useState(false);
  const step = (to: number, label: string, Icon: typeof ChevronUp) => {
    const exists = to >= 0 && to < differences;
    return (
      <button
        type="button"
        title={label}
        aria-disabled={!exists}
        onClick={() => exists && setParameters({ difference: to ? to + 1 : null }, true)}
      >
        <Icon />
      </button>
    );
  };
  const call = chosen?.after ?? chosen?.before;

  return (
    <section className="panel" aria-label="Calls">
      <header>
        <h2>Calls</h2>
        <span className="muted">
          {counted(total, "call")}
          {differences > 0 && `, ${counted(differences, "difference")}`}
        </span>
        <span className="push" />
        <Check label="Only those that differ" checked={hidesSame} onChange={setHidesSame} />
        {step(difference - 1, "Previous difference", ChevronUp)}
        {step(difference + 1, "Next difference", ChevronDown)}
      </header>
      <p className={chosen ? "verdict differs" : "verdict"} role="status">
        {chosen && call ? (
          <>
            {difference ? `Difference ${(difference + 1).toLocaleString()}` : "First difference"}:
            call {(chosen.offset + 1).toLocaleString()},{" "}
            <strong>
              <bdi>{(call.row?.label ?? chosen.moduleName).slice(0, 120)}</bdi>{" "}
              {placeOf(call, compared.isFunction)}
            </strong>{" "}
            {howItDiffers(chosen)}.
          </>
        ) : total ? (
          "Every call is the same on both."
        ) : (
          "Neither has made a call."
        )}
      </p>
      <Window
        compared={compared}
        hidesSame={hidesSame}
        chosen={chosen?.offset}
        place={hidesSame ? difference : (chosen?.offset ?? 0)}
      />
    </section>
  );
}

/** A stretch of the pairs, which goes to the chosen one, at `place`, whenever that changes. */
function Window(props: { compared: Compared; hidesSame: boolean; chosen?: number; place: number }) {
  const { compared, hidesSame, chosen, place } = props;
  const home = Math.max(0, place - SHOWN_AHEAD);
  const view = `${hidesSame} ${chosen}`;
  const [moved, setMoved] = useState<{ view: string; offset: number }>();
  if (moved && moved.view !== view) setMoved(undefined);
  const offset = moved?.view === view ? moved.offset : home;
  const found = useRead(
    CallPairsDocument,
    { ...compared.variables, kinds: hidesSame ? DIFFERENT : null, offset, first: PAIRS_SHOWN },
    { smooth: true },
  );
  // A page of very large calls is short, and may not reach the chosen one.
  const reach = found.isPlaceholderData ? undefined : found.data?.diff.calls.nodes.length;
  if (moved?.view !== view && reach && home + reach <= place) setMoved({ view, offset: place });
  return (
    <Loaded query={found}>
      {({ diff: { calls } }) => {
        const end = offset + calls.nodes.length;
        const isShort = end < calls.totalCount && calls.nodes.length < PAIRS_SHOWN;
        const back = isShort ? calls.nodes.length : PAIRS_SHOWN;
        const move = (to: number, count: number, which: string) =>
          count > 0 && (
            <button
              type="button"
              className="link rest"
              onClick={() => setMoved({ view, offset: to })}
            >
              {counted(count, `${which} call`)}
            </button>
          );
        return (
          <>
            {move(Math.max(0, offset - back), offset, "earlier")}
            <ol className="pairs">
              {calls.nodes.map((pair) => (
                <PairRow
                  key={`${pair.before?.sequence} ${pair.after?.sequence} ${pair.offset === chosen}`}
                  compared={compared}
                  pair={pair}
                  isChosen={pair.offset === chosen}
                />
              ))}
            </ol>
            {move(end, calls.totalCount - end, "later")}
          </>
        );
      }}
    </Loaded>
  );
}
