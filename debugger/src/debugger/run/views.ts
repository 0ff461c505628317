/** The ways to look at a run, and which of them it opens in. */

import { useParameters } from "../parts/address";

const VIEWS = ["transcript", "calls", "waterfall", "graph", "events"] as const;

export type View = (typeof VIEWS)[number];

export interface Views {
  offered: View[];
  shown: View;
  /** What has the large pane. The events give it up to a graph or a transcript. */
  large: View;
  /** What is listed beside that. */
  list?: "calls" | "events";
}

export function useViews(has: { graph: boolean; transcript: boolean }): Views {
  const parameters = useParameters();
  const lacks: Partial<Record<View, boolean>> = {
    graph: !has.graph,
    transcript: !has.transcript,
  };
  const offered = VIEWS.filter((view) => !lacks[view]);
  const wanted = [parameters.get("view"), impliedBy(parameters), "transcript", "graph"];
  const shown = wanted.flatMap((name) => offered.filter((view) => view === name))[0] ?? "calls";
  const picture = has.graph ? "graph" : has.transcript ? "transcript" : undefined;
  if (shown === "events" && picture) return { offered, shown, large: picture, list: "events" };
  const list = shown === "graph" || shown === "transcript" ? "calls" : undefined;
  return { offered, shown, large: shown, list };
}

/** For an address that names no view, such as one from before there were views. */
function impliedBy(parameters: URLSearchParams): View | undefined {
  if (parameters.has("calls")) return "calls";
  return parameters.has("module") || parameters.has("wide") ? "graph" : undefined;
}
