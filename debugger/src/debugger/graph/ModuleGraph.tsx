import {
  Controls,
  type Edge,
  MarkerType,
  type Node,
  Panel,
  Position,
  ReactFlow,
  type ReactFlowInstance,
} from "@xyflow/react";
import { useEffect, useMemo, useRef, useState } from "react";
import { setParameters } from "../parts/address";
import type { Box, Definition, Layout } from "./layout";
import { ModuleNode, type ModuleNodeData } from "./ModuleNode";
import type { Module } from "./ModulesPanel";
import { Route, type RouteData } from "./Route";
import "@xyflow/react/style.css";

const NODE_TYPES = { module: ModuleNode };
const EDGE_TYPES = { route: Route };
const READABLE_ZOOM = 0.7;
const MOST_MODULES_AT_A_GLANCE = 40;
const LARGE = 300;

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
  const hidesEdges = definition.edges.length > layout.routes.size;
  const edges = useMemo(() => edgesOf(definition, layout, focus), [definition, layout, focus]);
  const fitsAtAGlance = definition.modules.length <= MOST_MODULES_AT_A_GLANCE;
  const isLarge = definition.modules.length > LARGE;

  // A small graph is kept whole as its panel changes size, until the user moves it.
  const moved = useRef(false);
  useEffect(() => {
    if (!flow || !frame.current || !fitsAtAGlance) return;
    const observer = new ResizeObserver(() =>
      requestAnimationFrame(() => moved.current || flow.fitView({ padding: 0.08, maxZoom: 1.15 })),
    );
    observer.observe(frame.current);
    return () => observer.disconnect();
  }, [flow, fitsAtAGlance]);

  // In a larger one, the view goes to the module in question unless it can be read where it is.
  const shownOnce = useRef(false);
  useEffect(() => {
    if (!flow || !frame.current || fitsAtAGlance) return;
    const box = layout.boxes.get(
      focus ?? (shownOnce.current ? "" : (definition.modules[0]?.name ?? "")),
    );
    const view = flow.getViewport();
    if (
      box &&
      !(shownOnce.current && view.zoom >= READABLE_ZOOM && isInside(box, view, frame.current))
    ) {
      void flow.setCenter(box.x + box.width / 2, box.y + box.height / 2, {
        zoom: shownOnce.current ? Math.max(view.zoom, READABLE_ZOOM) : READABLE_ZOOM,
      });
    }
    shownOnce.current = true;
  }, [flow, focus, layout, definition, fitsAtAGlance]);

  return (
    <div className="graph" ref={frame}>
      <ReactFlow
        nodes={nodes}
        edges={edges}
        nodeTypes={NODE_TYPES}
        edgeTypes={EDGE_TYPES}
        onInit={setFlow}
        onMoveStart={(event) => {
          moved.current ||= event !== null;
        }}
        onNodeClick={(_, node) => setParameters({ module: node.data.name })}
        onlyRenderVisibleElements={isLarge}
        minZoom={0.04}
        maxZoom={1.6}
        nodesDraggable={false}
        nodesConnectable={false}
        nodesFocusable={false}
        edgesFocusable={false}
        elementsSelectable={false}
        zIndexMode="manual"
      >
        <Controls showInteractive={false} position="top-right" />
        <Panel position="bottom-left" className="edge-legend muted">
          <i className="data" /> data <i /> order only
          {hidesEdges && <span>· edges are shown for the chosen module</span>}
        </Panel>
      </ReactFlow>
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

function isInside(
  box: Box,
  view: { x: number; y: number; zoom: number },
  frame: HTMLElement,
): boolean {
  const [left, top] = [box.x * view.zoom + view.x, box.y * view.zoom + view.y];
  return (
    left >= 0 &&
    top >= 0 &&
    left + box.width * view.zoom <= frame.clientWidth &&
    top + box.height * view.zoom <= frame.clientHeight
  );
}
