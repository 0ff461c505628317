import { Check, Copy } from "lucide-react";
import { useState } from "react";
import { LastEventDocument } from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { asObject, asText } from "../parts/json";
import { isOfThread, isThread } from "../run/threads";
import { type Branch, hasEnded } from "../run/tree";
import { useRead } from "../server/cache";
import "./actions.css";

interface Props {
  workflow: { metadata: unknown; ownerId: string };
  branch: Branch;
}

/** Whether `branchline record` made it. */
export function isScript(workflow: { metadata: unknown }): boolean {
  return "recording" in asObject(workflow.metadata);
}

/** How to go on from a fork of a run that Branchline does not execute. */
export function Continuation({ workflow, branch }: Props) {
  // Only its owner can go on, and a stranger's command line is nothing to offer for pasting.
  const isOwn = workflow.ownerId === userOf(currentToken());
  const enabled =
    isOwn && !branch.definitionId && branch.parentBranchId !== null && !hasEnded(branch);
  const found = useRead(LastEventDocument, { branch: branch.id }, { live: true, enabled });
  const known = enabled ? found.data?.branch : undefined;
  if (!known) return null;

  if (isThread(workflow)) {
    const [last] = known.events.nodes;
    const isTakenUp = last?.branchId === branch.id && isOfThread(last.data);
    if (isTakenUp || branch.status !== "PROCESSING" || known.workflow.key === null) return null;
    const thread = JSON.stringify(known.workflow.key);
    return (
      <Command text={`graph.invoke(None, {"configurable": {"thread_id": ${thread}}})`}>
        An engine on which the graph is registered goes on from here. Without one, run this while
        the branch is current:
      </Command>
    );
  }
  if (isScript(workflow)) {
    if ("recording" in asObject(known.metadata)) return null;
    const command = asText(asObject(workflow.metadata).command) || "COMMAND";
    return (
      <Command text={`branchline record --from ${branch.id} -- ${command}`}>
        Run your script again to go on from here. Add <code>--store</code>, or <code>--url</code>{" "}
        and <code>--token</code>, if you recorded with them
        {command.includes("[secret]") && ", and put back each [secret]"}.
      </Command>
    );
  }
  return (
    <Command text={`branchline state ${branch.id} --json`}>
      Branchline does not run this workflow. To go on from here, give your program this state, and
      have it record on this branch.
    </Command>
  );
}

function Command({ text, children }: { text: string; children: React.ReactNode }) {
  const [copied, setCopied] = useState<string>();
  async function copy() {
    try {
      await navigator.clipboard.writeText(text);
      setCopied(text);
    } catch {
      // Without TLS, a page from another machine may not write to the clipboard.
      prompt("Copy this:", text);
    }
  }
  return (
    <section className="notice blue continuation" aria-label="How to go on">
      <p>{children}</p>
      <div className="row">
        {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it */}
        <pre tabIndex={0}>{text}</pre>
        <button type="button" onClick={copy}>
          {copied === text ? <Check /> : <Copy />} {copied === text ? "Copied" : "Copy"}
        </button>
      </div>
    </section>
  );
}
