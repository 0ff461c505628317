import { useRef, useState } from "react";

const STORED = "branchline lanes";
const MOST_OF_THE_WINDOW = 0.5;

/** How many lanes are in view at most. The browser remembers it. */
export function useLanesInView(laneHeight: number) {
  const [count, setCount] = useState(
    () => Number(localStorage.getItem(STORED)) || Math.max(4.5, (innerHeight * 0.18) / laneHeight),
  );
  function change(wanted: number) {
    localStorage.setItem(STORED, `${wanted}`);
    setCount(wanted);
  }
  const most = Math.floor((innerHeight * MOST_OF_THE_WINDOW) / laneHeight);
  return { count: Math.min(count, most), most, change, laneHeight };
}

type Props = ReturnType<typeof useLanesInView> & { total: number };

/** Unlike a pane, the lanes take no more room than they need, so this only sets their limit. */
export function LanesHandle({ count, most, change, laneHeight, total }: Props) {
  const shown = Math.min(count, total);
  const resize = (wanted: number) => change(Math.max(1, Math.min(wanted, most)));
  const grip = useRef({ y: 0, shown });
  return (
    // biome-ignore lint/a11y/useSemanticElements: a rule cannot be moved
    <div
      className="lanes-handle"
      role="separator"
      tabIndex={0}
      aria-label="Below the branches"
      aria-valuemin={1}
      aria-valuemax={Math.min(total, most)}
      aria-valuenow={Math.round(shown)}
      onKeyDown={(event) => {
        const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
        if (!step) return;
        event.preventDefault();
        resize(Math.round(shown) + step);
      }}
      onPointerDown={(event) => {
        event.currentTarget.setPointerCapture(event.pointerId);
        grip.current = { y: event.clientY, shown };
      }}
      onPointerMove={({ currentTarget, pointerId, clientY }) => {
        if (currentTarget.hasPointerCapture(pointerId))
          resize(grip.current.shown + (clientY - grip.current.y) / laneHeight);
      }}
    />
  );
}
