import type { DefinitionGraphQuery } from "../../generated/graphql";

export type Definition = NonNullable<NonNullable<DefinitionGraphQuery["branch"]>["definition"]>;
export interface Point {
  x: number;
  y: number;
}
export interface Size {
  width: number;
  height: number;
}
export type Box = Point & Size;
export interface Layout {
  boxes: Map<string, Box>;
  /** By the edge's index in the definition. An edge with no route is drawn straight. */
  routes: Map<number, Point[]>;
  across: boolean;
}

export function extentOf({ boxes }: Layout): Size {
  let [width, height] = [0, 0];
  for (const box of boxes.values())
    [width, height] = [Math.max(width, box.x + box.width), Math.max(height, box.y + box.height)];
  return { width, height };
}
