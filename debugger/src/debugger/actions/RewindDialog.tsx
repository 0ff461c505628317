import { useState } from "react";
import {
  CallAtDocument,
  ForkDocument,
  type ForkInput,
  ThreadRecordsDocument,
} from "../../generated/graphql";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { Loaded, Problem } from "../parts/Feedback";
import { counted, shortened } from "../parts/words";
import type { Event } from "../run/EventDetail";
import { isOfThread, MOST_EVENTS_A_SUPERSTEP, writesBefore } from "../run/threads";
import type { Branch } from "../run/tree";
import { useAction } from "../server/action";
import { useRead } from "../server/cache";
import { useWholeEdit } from "./edits";
import { Check, useBranchOptions } from "./Options";
import { showBranch } from "./show";
import { WholeForm } from "./WholeForm";

interface Props {
  branch: Branch;
  event: Event;
  onClose(): void;
}

/**
 * Jump here, on a recorded run. It is sent as a fork, since `jump` goes to a module's first call in
 * a step, and this one may be its hundredth.
 */
export function RewindDialog({ branch, event, onClose }: Props) {
  const title = `Jump to ${shortened(event.moduleName ?? "", 44)}`;
  const { rest, fields } = useBranchOptions(branch, title);
  const call = useRead(CallAtDocument, { branch: branch.id, at: event.sequence });
  const hasWrites = isOfThread(event.data) && event.type === "MODULE_COMPLETED";
  const count = Math.min(event.sequence, MOST_EVENTS_A_SUPERSTEP);
  const writes = useRead(
    ThreadRecordsDocument,
    { branch: branch.id, after: event.sequence - count, count },
    { enabled: hasWrites },
  );
  const written = writesBefore(event, writes.data?.branch?.events?.nodes ?? []);
  const kept = (call.data?.branch?.callAt?.startSequence ?? written ?? event.sequence) - 1;
  const [injects, setInjects] = useState(false);
  const hasResult =
    event.type === "MODULE_COMPLETED" || call.data?.branch?.callAt?.status === "COMPLETED";
  const result = useWholeEdit(branch, { sequence: event.sequence, holder: "OUTPUT" }, injects);
  const isKnown = call.data && (writes.data || !hasWrites);
  const cut = injects
    ? result.fork
    : isKnown
      ? { branchId: branch.id, atSequence: kept }
      : undefined;
  const input: ForkInput | undefined = cut && { ...cut, makeCurrent: true, ...rest };
  const fork = useAction(ForkDocument, (made) => showBranch(made.fork.id));

  return (
    <Dialog
      title={title}
      submit="Jump"
      action={fork}
      onSubmit={input && (() => fork.mutate(input))}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={ForkDocument} input={input} />}
    >
      <Loaded query={call}>
        {() => (
          <p>
            A new branch keeps the {counted(kept, "event")} before this call, and becomes the
            current one.{" "}
            {isOfThread(event.data)
              ? "An engine on which the graph is registered goes on from there."
              : "This workflow is recorded, so nothing runs until your own code records more."}
          </p>
        )}
      </Loaded>
      <Problem error={writes.error} />
      {hasResult && (
        <Check label="Give it a result instead" checked={injects} onChange={setInjects} />
      )}
      {injects && <WholeForm label="Result" edit={result} />}
      {fields}
    </Dialog>
  );
}
