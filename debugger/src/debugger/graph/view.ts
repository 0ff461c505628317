/** Which part of the graph is in view. */

import { getViewportForBounds, type ReactFlowInstance, type Viewport } from "@xyflow/react";
import { type RefObject, useEffect, useRef } from "react";
import { type Box, extentOf, type Layout, type Size } from "./geometry";

export const LEAST_ZOOM = 0.04;
const LEGIBLE_ZOOM = 0.62;
const READABLE_ZOOM = 0.8;
const MARGIN = 14;
const MOST_MODULES_AT_A_GLANCE = 40;

type Flow = Pick<ReactFlowInstance, "getViewport" | "setViewport">;

/**
 * The graph is fitted to its panel until the user moves it, and the view follows the module in
 * focus when that cannot be read where it is. Returns what to call when the user moves it.
 */
export function useView(
  flow: Flow | undefined,
  frame: RefObject<HTMLElement | null>,
  layout: Layout,
  focus: string | null,
): () => void {
  const moved = useRef(false);

  useEffect(() => {
    const element = frame.current;
    if (!flow || !element) return;
    const box = focus === null ? undefined : layout.boxes.get(focus);
    const isSmall = layout.boxes.size <= MOST_MODULES_AT_A_GLANCE;
    // An observer is also called as it begins.
    const observer = new ResizeObserver(() => {
      const { clientWidth: width, clientHeight: height } = element;
      if (!width || !height) return;
      let view = moved.current ? flow.getViewport() : fitted(layout, { width, height }, isSmall);
      if (box && (view.zoom < LEGIBLE_ZOOM || !isInside(box, view, element))) {
        const zoom = view.zoom < LEGIBLE_ZOOM ? READABLE_ZOOM : view.zoom;
        const [x, y] = [box.x + box.width / 2, box.y + Math.min(box.height / 2, 100)];
        const keepsX =
          isSmall && !moved.current && !layout.across && extentOf(layout).width * zoom < width;
        view = { x: keepsX ? view.x : width / 2 - x * zoom, y: height / 2 - y * zoom, zoom };
        moved.current ||= !isSmall;
      }
      void flow.setViewport(view);
    });
    observer.observe(element);
    return () => observer.disconnect();
  }, [flow, frame, layout, focus]);

  return () => {
    moved.current = true;
  };
}

/** The whole graph, or the start of a small one that would be illegible whole. */
function fitted(layout: Layout, { width, height }: Size, isSmall: boolean): Viewport {
  const bounds = { x: 0, y: 0, ...extentOf(layout) };
  const least = isSmall ? LEGIBLE_ZOOM : LEAST_ZOOM;
  const view = getViewportForBounds(bounds, width, height, least, 1.2, `${MARGIN}px`);
  return { ...view, x: Math.max(view.x, MARGIN), y: Math.max(view.y, MARGIN) };
}

function isInside(box: Box, view: Viewport, frame: HTMLElement): boolean {
  const [left, top] = [box.x * view.zoom + view.x, box.y * view.zoom + view.y];
  return (
    left >= 0 &&
    top >= 0 &&
    left + box.width * view.zoom <= frame.clientWidth &&
    top + box.height * view.zoom <= frame.clientHeight
  );
}
