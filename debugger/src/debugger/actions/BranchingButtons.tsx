import { GitFork, Undo2 } from "lucide-react";
import { setParameters } from "../parts/address";

/** `at` is where the cursor has got to, which the address may not say yet. */
export function BranchingButtons({ canJump, at }: { canJump: boolean; at?: number }) {
  const open = (dialog: string) => setParameters({ ...(at !== undefined && { at }), do: dialog });
  return (
    <>
      <button
        type="button"
        disabled={!canJump}
        title="Go back to just before this call, on a new branch"
        onClick={() => open("jump")}
      >
        <Undo2 /> Jump here
      </button>
      <button
        type="button"
        title="Branch off after this, with an edit"
        onClick={() => open("fork")}
      >
        <GitFork /> Fork here
      </button>
    </>
  );
}
