import { BaseEdge, type Edge, type EdgeProps } from "@xyflow/react";
import type { Box, Point } from "./geometry";

export type RouteData = { from: Box; to: Box; through: Point[]; across: boolean };

/** An edge along the way that the layout left free for it. */
export function Route({ data, markerEnd }: EdgeProps<Edge<RouteData>>) {
  if (!data) return null;
  const { from, to, through, across } = data;
  const start = across
    ? { x: from.x + from.width, y: from.y + from.height / 2 }
    : { x: from.x + from.width / 2, y: from.y + from.height };
  const end = across ? { x: to.x, y: to.y + to.height / 2 } : { x: to.x + to.width / 2, y: to.y };
  // Between neighbouring ranks, one curve is smoother than two.
  const points = [start, ...(through.length > 1 ? through : []), end];
  const curves = points.slice(1).map((point, index) => {
    const before = points[index] as Point;
    const [x, y] = [(before.x + point.x) / 2, (before.y + point.y) / 2];
    const controls = across ? [x, before.y, x, point.y] : [before.x, y, point.x, y];
    return `C${controls} ${point.x},${point.y}`;
  });
  return (
    <BaseEdge
      path={`M${start.x},${start.y}${curves.join("")}`}
      markerEnd={markerEnd}
      interactionWidth={0}
    />
  );
}
