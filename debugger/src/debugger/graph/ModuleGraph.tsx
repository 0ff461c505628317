import {
  Controls,
  type Edge,
  MarkerType,
  type Node,
  Position,
  ReactFlow,
  type ReactFlowInstance,
} from "@xyflow/react";
import { useMemo, useRef, useState } from "react";
import { setParameters } from "../parts/address";
import type { Box, Definition, Layout } from "./geometry";
import { Far, ModuleNode, type ModuleNodeData } from "./ModuleNode";
import type { Module } from "./modules";
import { Route, type RouteData } from "./Route";
import { LEAST_ZOOM, useView } from "./view";
import "@xyflow/react/style.css";

const NODE_TYPES = { module: ModuleNode };
const EDGE_TYPES = { route: Route };
const LARGE = 300;
const FAR_ZOOM = 0.3;

interface Props {
  definition: Definition;
  layout: Layout;
  modules: Map<string, Module>;
  chosen: string | null;
  highlighted: string | null;
}

export default function ModuleGraph({ definition, layout, modules, chosen, highlighted }: Props) {
  const frame = useRef<HTMLDivElement>(null);
  const [flow, setFlow] = useState<ReactFlowInstance<Node<ModuleNodeData>, Edge<RouteData>>>();
  const focus = chosen ?? highlighted;
  const nodes = useNodes(definition, layout, modules, focus);
  const edges = useMemo(() => edgesOf(definition, layout, focus), [definition, layout, focus]);
  const isLarge = definition.modules.length > LARGE;
  const [far, setFar] = useState(false);
  const onMoved = useView(flow, frame, layout, focus);

  return (
    <div className={far ? "graph far" : "graph"} ref={frame}>
      <Far value={far}>
        <ReactFlow
          nodes={nodes}
          edges={edges}
          nodeTypes={NODE_TYPES}
          edgeTypes={EDGE_TYPES}
          onInit={setFlow}
          onViewportChange={({ zoom }) => setFar(zoom < FAR_ZOOM)}
          onMoveStart={(event) => event && onMoved()}
          onNodeClick={(_, node) => setParameters({ module: node.data.name, call: null })}
          onlyRenderVisibleElements={isLarge}
          minZoom={LEAST_ZOOM}
          maxZoom={1.6}
          nodesDraggable={false}
          nodesConnectable={false}
          nodesFocusable={false}
          edgesFocusable={false}
          elementsSelectable={false}
          zIndexMode="manual"
        >
          <Controls
            showInteractive={false}
            position="top-right"
            onZoomIn={onMoved}
            onZoomOut={onMoved}
          />
        </ReactFlow>
      </Far>
    </div>
  );
}

/** A node whose module has not changed is the same object as before, and so is not drawn again. */
function useNodes(
  definition: Definition,
  layout: Layout,
  modules: Map<string, Module>,
  focus: string | null,
) {
  const last = useRef<Node<ModuleNodeData>[]>([]);
  return useMemo(() => {
    last.current = definition.modules.map((module, index) => {
      const data = { ...module, run: modules.get(module.name), focused: module.name === focus };
      const before = last.current[index];
      if (before && JSON.stringify(before.data) === JSON.stringify(data)) return before;
      const { x, y, width, height } = layout.boxes.get(module.name) as Box;
      const holdsOthers = module.kind === "GROUP" || module.kind === "FAN_OUT";
      const handles = [
        { type: "target" as const, position: Position.Top, x: 0, y: 0 },
        { type: "source" as const, position: Position.Bottom, x: 0, y: 0 },
      ];
      return {
        id: `${index}`,
        type: "module",
        position: { x, y },
        width,
        height,
        measured: { width, height },
        handles,
        zIndex: holdsOthers ? 0 : 2,
        data,
      };
    });
    return last.current;
  }, [definition, layout, modules, focus]);
}

function edgesOf(definition: Definition, layout: Layout, focus: string | null): Edge<RouteData>[] {
  const ids = new Map(definition.modules.map(({ name }, index) => [name, `${index}`]));
  return definition.edges.flatMap(({ source, target, dataFlow }, index) => {
    const focused = source === focus || target === focus;
    if (!focused && !layout.routes.has(index)) return [];
    const [from, to] = [source, target].map((name) => layout.boxes.get(name)) as [Box, Box];
    return {
      id: `${index}`,
      type: "route",
      source: ids.get(source) ?? "",
      target: ids.get(target) ?? "",
      className: `${dataFlow ? "data" : "order"} ${focused ? "focused" : ""}`,
      markerEnd: {
        type: MarkerType.ArrowClosed,
        color: "context-stroke",
        markerUnits: "userSpaceOnUse",
        width: 20,
        height: 20,
      },
      zIndex: 1,
      data: {
        from,
        to,
        through: layout.routes.get(index) ?? [],
        across: layout.across || !layout.routes.has(index),
      },
    };
  });
}
