import { useState } from "react";
import { type Piece, sideOf } from "./wordDiff";
import { counted } from "./words";
import "./parts.css";

const CONTEXT = 120;
const LONGEST_CHANGE = 1500;

/** One side of a word diff. The middle of a long stretch is folded, so that the changes show. */
export function ChangedText({ pieces, own }: { pieces: Piece[]; own: "removed" | "added" }) {
  return (
    <span className={`json-leaf changed-text ${own}`}>
      "
      {[...sideOf(pieces, own).entries()].map(([at, { text, isChanged }]) =>
        isChanged ? (
          <mark key={at}>
            <Stretch text={text} edge={LONGEST_CHANGE / 2} />
          </mark>
        ) : (
          <Stretch key={at} text={text} edge={CONTEXT} />
        ),
      )}
      "
    </span>
  );
}

function Stretch({ text, edge }: { text: string; edge: number }) {
  const [shown, setShown] = useState(edge);
  const hidden = text.length - shown - edge;
  if (hidden < edge) return text;
  return (
    <>
      {text.slice(0, shown).toWellFormed()}
      <button type="button" className="link" onClick={() => setShown(shown * 50)}>
        … {counted(hidden, "character")} …
      </button>
      {text.slice(-edge).toWellFormed()}
    </>
  );
}
