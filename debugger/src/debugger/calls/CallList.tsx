import { TriangleAlert } from "lucide-react";
import { Loaded } from "../parts/Feedback";
import { counted } from "../parts/words";
import type { Branch } from "../run/tree";
import { CallLine, ReusedCount } from "./CallLine";
import { CallTree, useCallTree, useToggled } from "./CallTree";
import { type Chosen, callAtOffset, chooseCall } from "./chosen";
import { useOutline } from "./lines";
import type { Outline } from "./outline";
import "./calls.css";

const HEIGHTS = { wide: 30, narrow: 46 };

interface Props {
  branch: Branch;
  at: number;
  chosen: Chosen | undefined;
  /** Beside another view, a call takes two lines. */
  width: keyof typeof HEIGHTS;
}

/** One row for each call as of the cursor. Only the pages in view are loaded. */
export function CallList({ branch, at, chosen, width }: Props) {
  const [paths, toggle] = useToggled();
  const { outline, isBehind } = useOutline(branch, at, paths);
  const failure = outline.data?.firstFailure;

  async function goTo(offset: number) {
    const row = await callAtOffset(branch.id, at, offset);
    if (row) chooseCall([row.sequence]);
  }

  return (
    <section className={`panel call-list ${width}`} aria-label="Calls" aria-busy={isBehind}>
      <header>
        <h2>{outline.data ? counted(outline.data.count, "call") : "Calls"}</h2>
        <ReusedCount outline={outline.data} />
        {failure != null && (
          <button type="button" className="link red toned" onClick={() => goTo(failure)}>
            <TriangleAlert /> First failure
          </button>
        )}
        {width === "wide" && (
          <span className="figures muted push" aria-hidden>
            <span className="time">Time</span>
            <span className="tokens">Tokens</span>
            <span className="cost">Cost</span>
          </span>
        )}
      </header>
      <Loaded query={outline}>
        {(found) =>
          found.count ? (
            <Tree key={width} outline={found} chosen={chosen} width={width} onToggle={toggle} />
          ) : (
            <p className="note">Nothing has been called at this point.</p>
          )
        }
      </Loaded>
    </section>
  );
}

interface TreeProps extends Pick<Props, "chosen" | "width"> {
  outline: Outline;
  onToggle(child: number[]): void;
}

function Tree({ width, ...options }: TreeProps) {
  const tree = useCallTree({ ...options, height: HEIGHTS[width], follows: true });
  return (
    <CallTree tree={tree} label="Calls">
      {(line) => <CallLine {...line} />}
    </CallTree>
  );
}
