import { type ReactNode, useState } from "react";
import {
  type DeleteInput,
  PreviewDeletionDocument,
  type PreviewDeletionQuery,
} from "../../generated/graphql";
import { Check } from "../actions/Options";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { Loaded } from "../parts/Feedback";
import { counted } from "../parts/words";
import { useAction } from "../server/action";
import { useRead } from "../server/cache";
import type { Document } from "../server/request";
import { Dependent } from "./Dependent";

type Preview = PreviewDeletionQuery["previewDeletion"];

const DEPENDENTS_NAMED = 10;

interface Props {
  title: string;
  id: string;
  mutation: Document<unknown, { input: DeleteInput }>;
  /** It is given the dependents that went too. */
  onDone(dependents: string[]): void;
  onClose(): void;
  children?: ReactNode;
}

/** Says what would go with a workflow, a branch or a chat, and deletes it. */
export function DeleteDialog({ title, id, mutation, onDone, onClose, children }: Props) {
  const query = useRead(PreviewDeletionDocument, { id }, { live: true });
  const preview = query.data?.previewDeletion;
  // Agreeing covers the dependents that were shown, and none that has come since.
  const shown = `${id} ${preview?.dependentCount} ${preview?.dependents}`;
  const [agreedTo, setAgreedTo] = useState<string>();
  const cascade = agreedTo === shown;
  const input = { id, cascade };
  const action = useAction(mutation, () => onDone(preview?.dependents ?? []));
  const isReady = preview && (cascade || preview.dependentCount === 0);

  return (
    <Dialog
      title={title}
      submit="Delete"
      destroys
      action={action}
      onSubmit={isReady ? () => action.mutate(input) : undefined}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={mutation} input={input} />}
    >
      {children}
      <Loaded query={query}>
        {({ previewDeletion: { dependents, dependentCount, ...counts } }) => (
          <>
            <p>
              This deletes <strong>{inWords(counts)}</strong>. It cannot be undone.
            </p>
            {counts.conversations > 0 && (
              <p className="muted">What memory drew from a chat goes with it.</p>
            )}
            {dependentCount > 0 && (
              <>
                <p>That includes what builds on it, and could not stay whole:</p>
                <ul aria-label="Dependents">
                  {dependents.slice(0, DEPENDENTS_NAMED).map((one) => (
                    <li key={one}>
                      <Dependent id={one} />
                    </li>
                  ))}
                  {dependentCount > DEPENDENTS_NAMED && (
                    <li>and {(dependentCount - DEPENDENTS_NAMED).toLocaleString()} more</li>
                  )}
                </ul>
                <Check
                  label={`Also delete ${counted(dependentCount, "dependent")}`}
                  checked={cascade}
                  onChange={(checked) => setAgreedTo(checked ? shown : undefined)}
                />
              </>
            )}
          </>
        )}
      </Loaded>
    </Dialog>
  );
}

function inWords(counts: Omit<Preview, "dependents" | "dependentCount">): string {
  const parts = [
    counts.conversations && counted(counts.conversations, "chat"),
    counts.workflows && counted(counts.workflows, "workflow"),
    counts.branches && counted(counts.branches, "branch", "branches"),
    counts.events && counted(counts.events, "event"),
  ];
  return new Intl.ListFormat("en-GB").format(parts.filter((part) => part !== 0) as string[]);
}
