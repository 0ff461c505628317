import { useCallback, useEffect, useRef, useState } from "react";
import { setParameters, useParameters } from "../parts/address";

const SETTLING_MILLISECONDS = 90;

export interface Cursor {
  /** Where the user is pointing. It follows a drag or a held key at once. */
  at: number;
  /** The same, once it has rested. This is what the address holds, and what is loaded. */
  settled: number;
  /** At the head the cursor stays there as the branch grows. */
  move(sequence: number): void;
}

export function useCursor(branch: string, head: number): Cursor {
  const given = Number.parseInt(useParameters().get("at") ?? "", 10);
  const settled = Number.isNaN(given) ? head : Math.max(0, Math.min(given, head));
  const [moving, setMoving] = useState<number | null>(null);
  const timer = useRef<number>(undefined);
  // biome-ignore lint/correctness/useExhaustiveDependencies: a move is dropped with its branch
  useEffect(
    () => () => {
      clearTimeout(timer.current);
      setMoving(null);
    },
    [branch],
  );

  const move = useCallback(
    (sequence: number) => {
      const to = Math.max(0, Math.min(sequence, head));
      setMoving(to);
      clearTimeout(timer.current);
      // Browsers also refuse to change the address more than a few times a second.
      timer.current = window.setTimeout(() => {
        setParameters({ branch, at: to === head ? null : to, module: null, call: null }, true);
        setMoving(null);
      }, SETTLING_MILLISECONDS);
    },
    [branch, head],
  );
  return { at: moving ?? settled, settled, move };
}

/** Left and right scrub from anywhere that has no use of its own for them. */
export function useArrowKeys({ at, move }: Cursor): void {
  useEffect(() => {
    function onKey(event: KeyboardEvent) {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      const taken = (event.target as Element).closest(
        "input:not([type=range]), textarea, select, dialog, [role=separator]",
      );
      if (!step || taken || event.defaultPrevented) return;
      if (event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      move(at + step * (event.shiftKey ? 10 : 1));
    }
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, [at, move]);
}
