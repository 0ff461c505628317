/** Which of a run's values is being edited. It is kept by the page, since a list drops its rows. */

import { createContext, useState } from "react";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { setParameters, useParameters } from "../parts/address";
import { type Branch, hasEnded } from "../run/tree";
import { type Place, placeAsText } from "./edits";

export interface EditedWorkflow {
  ownerId: string;
  metadata: unknown;
  subjectId: string | null;
}

/** A value as one pane shows it. */
export interface Shown {
  /** Such as "the result". */
  what: string;
  /** None if it cannot be edited from here. */
  place: Place | null | undefined;
}

interface Opened {
  key: string;
  branchId: string;
  button: HTMLElement;
  /** Whether the page followed the run until then. */
  followed: boolean;
  /** A form that is scrolled back into view must not take the focus again. */
  hasHadFocus: boolean;
}

export type Editing = NonNullable<ReturnType<typeof useEditing>>;

export const EditingContext = createContext<Editing | undefined>(undefined);

/** Undefined on someone else's run. */
export function useEditing(workflow: EditedWorkflow, branch: Branch, at: number) {
  const [last, setOpened] = useState<Opened>();
  const isPinned = useParameters().has("at");
  const opened = last?.branchId === branch.id ? last : undefined;
  if (workflow.ownerId !== userOf(currentToken())) return undefined;
  return {
    workflow,
    branch,
    opened,
    isOpen: (shown: Shown) => opened?.key === keyOf(shown),
    open(shown: Shown, button: HTMLElement) {
      // The text must stay where it is while the run grows.
      const stops = !isPinned && !hasEnded(branch);
      if (stops) setParameters({ branch: branch.id, at }, true);
      const followed = stops || Boolean(opened?.followed);
      setOpened({ key: keyOf(shown), branchId: branch.id, button, followed, hasHadFocus: false });
    },
    close() {
      if (opened?.followed) setParameters({ at: null }, true);
      opened?.button.focus();
      setOpened(undefined);
    },
    finish: () => setOpened(undefined),
  };
}

function keyOf({ what, place }: Shown): string {
  return `${what} ${place && placeAsText(place)}`;
}
