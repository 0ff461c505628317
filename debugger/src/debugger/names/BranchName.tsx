import { Pencil } from "lucide-react";
import { RenameBranchDocument } from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { InPlace } from "./InPlace";

interface Props {
  branch: Branch;
  ownerId: string;
  /** What it is called on the page, even if it has no name. */
  shown: string;
}

export function BranchName({ branch, ownerId, shown }: Props) {
  const rename = useAction(RenameBranchDocument);
  const heading = (
    <h2 className="clipped" title={[branch.name, branch.reason].filter(Boolean).join("\n")}>
      {shown}
    </h2>
  );
  if (ownerId !== userOf(currentToken())) return heading;
  return (
    <InPlace
      // What was typed for one branch must not be saved to the next.
      key={branch.id}
      verb="Rename the branch"
      icon={<Pencil />}
      noun="The branch's name"
      text={branch.name ?? ""}
      placeholder="No name"
      error={rename.variables?.branchId === branch.id ? rename.error : null}
      save={(name) => rename.mutateAsync({ branchId: branch.id, name: name || null })}
      onClose={rename.reset}
    >
      {heading}
    </InPlace>
  );
}
