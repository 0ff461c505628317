/** Where each module and each edge goes. Groups and fan-outs are laid out from the inside. */

import { layout as dagre, Graph } from "@dagrejs/dagre";
import {
  type Box,
  type Definition,
  extentOf,
  type Layout,
  type Point,
  type Size,
} from "./geometry";

type Edge = Definition["edges"][number] & { index: number };

const MODULE = { width: 184, height: 48 };
const MARGIN = { side: 14, top: 52 };
const GAP = { along: 34, between: 18 };
// Untangling takes minutes beyond about this size, and the tangle is too dense to read anyway.
const MOST_UNTANGLED = { modules: 300, edges: 700 };
const WIDEST_DOWNWARDS = 6;

export function layOut({ modules, edges }: Definition): Layout {
  const containerOf = new Map(modules.map(({ name, container }) => [name, container]));
  const members = Map.groupBy(modules, ({ container }) => container);
  const links = Map.groupBy(
    edges.map((edge, index) => ({ ...edge, index })),
    ({ target }) => containerOf.get(target) ?? null,
  );
  const namesIn = (container: string | null) =>
    (members.get(container) ?? []).map(({ name }) => name);
  const widest = Math.max(
    ...ranksOf(namesIn(null), links.get(null) ?? []).map((rank) => rank.length),
  );
  const across = widest > WIDEST_DOWNWARDS;

  function arrange(container: string | null): Layout {
    const inner = new Map<string, Layout>();
    const boxes = new Map<string, Box>();
    for (const name of namesIn(container)) {
      const within = members.has(name) ? arrange(name) : undefined;
      if (within) inner.set(name, within);
      boxes.set(name, { x: 0, y: 0, ...(within ? framed(within) : MODULE) });
    }
    const own = links.get(container) ?? [];
    const isSmall = boxes.size <= MOST_UNTANGLED.modules && own.length <= MOST_UNTANGLED.edges;
    const routes = isSmall ? untangle(boxes, own, across) : stack(boxes, own);
    for (const [name, within] of inner) {
      const { x, y } = boxes.get(name) as Box;
      const moved = <P extends Point>(point: P): P => ({
        ...point,
        x: point.x + x + MARGIN.side,
        y: point.y + y + MARGIN.top,
      });
      for (const [key, box] of within.boxes) boxes.set(key, moved(box));
      for (const [key, route] of within.routes) routes.set(key, route.map(moved));
    }
    return { boxes, routes, across };
  }
  return arrange(null);
}

function framed(layout: Layout): Size {
  const { width, height } = extentOf(layout);
  return { width: width + 2 * MARGIN.side, height: height + MARGIN.top + MARGIN.side };
}

function untangle(boxes: Map<string, Box>, edges: Edge[], across: boolean): Map<number, Point[]> {
  const graph = new Graph();
  graph.setGraph({
    rankdir: across ? "LR" : "TB",
    nodesep: GAP.between,
    edgesep: 10,
    ranksep: across ? 5 * GAP.along : GAP.along,
  });
  // The library keeps nodes as an object's keys, and a module may be called anything.
  const ids = new Map([...boxes.keys()].map((name, index) => [name, `n${index}`]));
  const id = (name: string) => ids.get(name) as string;
  for (const [name, { width, height }] of boxes) graph.setNode(id(name), { width, height });
  for (const { source, target } of edges) graph.setEdge(id(source), id(target), {});
  dagre(graph);
  for (const [name, box] of boxes) {
    const centre = graph.node(id(name));
    Object.assign(box, { x: centre.x - box.width / 2, y: centre.y - box.height / 2 });
  }
  return new Map(
    edges.map(({ source, target, index }) => [
      index,
      graph.edge(id(source), id(target)).points.slice(1, -1),
    ]),
  );
}

/** Rank after rank from left to right, a long one folded into several columns. */
function stack(boxes: Map<string, Box>, edges: Edge[]): Map<number, Point[]> {
  const rows = Math.ceil(1.4 * Math.sqrt(boxes.size));
  let x = 0;
  for (const rank of ranksOf([...boxes.keys()], edges)) {
    for (let start = 0; start < rank.length; start += rows) {
      let [y, width] = [0, 0];
      for (const name of rank.slice(start, start + rows)) {
        const box = Object.assign(boxes.get(name) as Box, { x, y });
        [y, width] = [y + box.height + GAP.between, Math.max(width, box.width)];
      }
      x += width + GAP.between;
    }
    x += 3 * GAP.along;
  }
  return new Map();
}

/** Modules by the length of the longest path to them. */
function ranksOf(names: string[], edges: Edge[]): string[][] {
  const outgoing = Map.groupBy(edges, ({ source }) => source);
  const waiting = new Map(
    [...Map.groupBy(edges, ({ target }) => target)].map(([name, all]) => [name, all.length]),
  );
  const ranks: string[][] = [];
  for (let rank = names.filter((name) => !waiting.has(name)); rank.length; ) {
    ranks.push(rank);
    rank = rank
      .flatMap((name) => outgoing.get(name) ?? [])
      .filter(({ target }) => waiting.set(target, (waiting.get(target) ?? 1) - 1).get(target) === 0)
      .map(({ target }) => target);
  }
  return ranks;
}
