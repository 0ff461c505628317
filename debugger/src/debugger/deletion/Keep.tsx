import { Bookmark, BookmarkCheck } from "lucide-react";
import { KeepWorkflowDocument } from "../../generated/graphql";
import { Problem } from "../parts/Feedback";
import { useAction } from "../server/action";

export function Keep({ id, kept }: { id: string; kept: boolean }) {
  const action = useAction(KeepWorkflowDocument);
  return (
    <span className="control">
      <button
        type="button"
        title={kept ? "It never expires. Press to let it again." : "Never let this workflow expire"}
        onClick={() => !action.isPending && action.mutate({ id, keep: !kept })}
        onBlur={() => action.error && action.reset()}
      >
        {kept ? <BookmarkCheck /> : <Bookmark />} {kept ? "Kept" : "Keep"}
      </button>
      <Problem error={action.error} />
    </span>
  );
}
