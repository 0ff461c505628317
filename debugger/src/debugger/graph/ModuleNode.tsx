import { Handle, type Node, type NodeProps, Position } from "@xyflow/react";
import { Repeat, Split } from "lucide-react";
import { memo } from "react";
import { LOOKS, statusOf } from "../parts/Status";
import { counted, sentence, shortened } from "../parts/words";
import type { Definition } from "./layout";
import type { Module } from "./ModulesPanel";

export type ModuleNodeData = Definition["modules"][number] & {
  run: Module | undefined;
  focused: boolean;
};

export const ModuleNode = memo(function ModuleNode({ data }: NodeProps<Node<ModuleNodeData>>) {
  const { name, kind, loops, container, run, focused } = data;
  const status = run ? statusOf(run) : "IDLE";
  const [Icon, tone] = LOOKS[status];
  const { attempts = 0, instanceCount = 0 } = run ?? {};
  const details = [
    sentence(status),
    instanceCount > 1 &&
      (loops && !container
        ? counted(instanceCount, "round")
        : `× ${instanceCount.toLocaleString()}`),
    attempts > Math.max(instanceCount, 1) && counted(attempts, "try", "tries"),
  ];
  const shape = kind === "GROUP" || kind === "FAN_OUT" ? "container" : "";
  return (
    <div className={`module ${tone} ${shape} ${status.toLowerCase()} ${focused ? "focused" : ""}`}>
      <Handle type="target" position={Position.Top} isConnectable={false} />
      {/* Its click reaches the graph. Being a button brings the keyboard too. */}
      <button type="button" title={name} aria-pressed={focused}>
        <span className="row name">
          <span className="clipped">{shortened(name, 19)}</span>
          {kind === "FAN_OUT" && <Split aria-label="fan-out" />}
          {loops && <Repeat aria-label="loop" />}
        </span>
        <span className="row toned">
          <Icon /> <span className="clipped">{details.filter(Boolean).join(" · ")}</span>
        </span>
      </button>
      <Handle type="source" position={Position.Bottom} isConnectable={false} />
    </div>
  );
});
