import {
  Ban,
  Columns2,
  Copy,
  type LucideIcon,
  Mail,
  MapPin,
  Pause,
  Play,
  StepForward,
  Trash2,
} from "lucide-react";
import type { ReactNode } from "react";
import { Link } from "wouter";
import {
  BranchDocument,
  type BranchInput,
  CancelDocument,
  PauseDocument,
  ResumeDocument,
  StepDocument,
  SwitchBranchDocument,
} from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { Keep } from "../deletion/Keep";
import { useDefinition } from "../graph/definition";
import { compareAddress, runAddress, setParameters } from "../parts/address";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Problem } from "../parts/Feedback";
import { Status } from "../parts/Status";
import { isThread } from "../run/threads";
import { type Branch, hasEnded } from "../run/tree";
import { useAction } from "../server/action";
import { useRead } from "../server/cache";
import type { Document } from "../server/request";
import { RerunButton } from "./RerunButton";

interface Control {
  label: string;
  Icon: LucideIcon;
  mutation: Document<unknown, { input: BranchInput }>;
  warning?: string;
}

const SWITCH: Control = { label: "Make current", Icon: MapPin, mutation: SwitchBranchDocument };
export const PAUSE: Control = { label: "Pause", Icon: Pause, mutation: PauseDocument };
const STEP: Control = { label: "Step", Icon: StepForward, mutation: StepDocument };
export const RESUME: Control = { label: "Resume", Icon: Play, mutation: ResumeDocument };
export const CANCEL: Control = {
  label: "Cancel run",
  Icon: Ban,
  mutation: CancelDocument,
  warning: "Cancel this branch for good? You can still fork it afterwards.",
};
const WHILE: Partial<Record<Branch["status"], Control[]>> = {
  PROCESSING: [PAUSE, CANCEL],
  AWAITING_INPUT: [PAUSE, CANCEL],
  PAUSED: [STEP, RESUME, CANCEL],
};

const THREAD_WHILE: typeof WHILE = {
  PROCESSING: [CANCEL],
  AWAITING_INPUT: [CANCEL],
  PAUSED: [RESUME, CANCEL],
};

interface Props {
  workflow: {
    id: string;
    currentBranchId: string;
    ownerId: string;
    subjectId: string | null;
    metadata: unknown;
    kept: boolean;
  };
  branch: Branch;
  branches: Branch[];
  children: ReactNode;
}

/** What can be done to the branch as a whole. */
export function Controls({ workflow, branch, branches, children }: Props) {
  const isOwn = workflow.ownerId === userOf(currentToken());
  const controlsWhile = branch.definitionId ? WHILE : isThread(workflow) ? THREAD_WHILE : undefined;
  const controls = !isOwn
    ? []
    : [
        ...(branch.id === workflow.currentBranchId ? [] : [SWITCH]),
        ...(controlsWhile?.[branch.status] ?? []),
      ];
  const input = { branchId: branch.id };
  const other = branch.parentBranchId ?? branches.findLast(({ id }) => id !== branch.id)?.id;
  const isForeign = branch.parentBranchId && branches[0]?.id === branch.id;
  const modules = useDefinition(branch).data?.definition?.modules;
  const takesMessages = modules?.length === 0 || modules?.some(({ kind }) => kind === "RECEIVE");

  return (
    <>
      <Status status={branch.status} />
      {isForeign && branch.parentBranchId && (
        <Source id={branch.parentBranchId} at={branch.forkSequence} />
      )}
      {workflow.subjectId?.startsWith("wf_") && (
        <Link href={runAddress(workflow.subjectId)}>Open the parent workflow</Link>
      )}
      {branches.length > 1 && (
        <span className="muted">one of {branches.length.toLocaleString()} branches</span>
      )}
      {!isOwn && <span className="tag">Shared by {workflow.ownerId}, for reading</span>}
      {children}
      <span className="push" />
      {controls.map((control) => (
        // Pause and Resume are one button, so that the keyboard's focus stays on it.
        <ControlButton
          key={`${branch.id} ${control === RESUME ? PAUSE.label : control.label}`}
          control={control}
          input={input}
        />
      ))}
      {isOwn && takesMessages && !hasEnded(branch) && (
        <button type="button" title="Send a message" onClick={() => setParameters({ do: "send" })}>
          <Mail /> Message
        </button>
      )}
      {isOwn && branch.definitionId && <RerunButton branch={branch} branches={branches} />}
      {other && (
        <Link className="button" href={compareAddress(workflow.id, other, branch.id)}>
          <Columns2 /> Compare
        </Link>
      )}
      {isOwn && (
        <>
          <Keep id={workflow.id} kept={workflow.kept} />
          <button
            type="button"
            className="quiet"
            title="Delete"
            onClick={() => setParameters({ do: "delete" })}
          >
            <Trash2 />
          </button>
        </>
      )}
      {controls.length > 0 && (
        <>
          <button
            type="button"
            className="quiet"
            title="Copy as GraphQL"
            popoverTarget="copy-controls"
          >
            <Copy />
          </button>
          <div id="copy-controls" className="menu" popover="auto">
            {controls.map(({ label, mutation }) => (
              <CopyAsGraphQL
                key={label}
                label={`Copy “${label}” as GraphQL`}
                mutation={mutation}
                input={input}
              />
            ))}
          </div>
        </>
      )}
    </>
  );
}

export function ControlButton({
  control: { label, Icon, mutation, warning },
  input,
}: {
  control: Control;
  input: BranchInput;
}) {
  const action = useAction(mutation);
  // Not disabled while it is sent, which would take the keyboard's focus from Step.
  const send = () => !action.isPending && (!warning || confirm(warning)) && action.mutate(input);
  return (
    <span className="control">
      <button type="button" onClick={send} onBlur={() => action.error && action.reset()}>
        <Icon /> {label}
      </button>
      <Problem error={action.error} />
    </span>
  );
}

function Source({ id, at }: { id: string; at: number }) {
  const source = useRead(BranchDocument, { id }).data?.branch;
  return (
    source && (
      <Link href={runAddress(source.workflowId, { branch: id, at })}>
        Forked from another workflow
      </Link>
    )
  );
}
