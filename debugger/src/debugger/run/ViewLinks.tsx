import {
  ChartNoAxesGantt,
  ListOrdered,
  ListTree,
  type LucideIcon,
  MessagesSquare,
  Network,
} from "lucide-react";
import { Link, useLocation } from "wouter";
import { addressWith } from "../parts/address";
import type { View, Views } from "./views";

const LOOKS: Record<View, [LucideIcon, string]> = {
  transcript: [MessagesSquare, "Transcript"],
  calls: [ListTree, "Calls"],
  waterfall: [ChartNoAxesGantt, "Waterfall"],
  graph: [Network, "Graph"],
  events: [ListOrdered, "Events"],
};

export function ViewLinks({ views }: { views: Views }) {
  const [path] = useLocation();
  return (
    <nav className="tabs" aria-label="Views">
      {views.offered.map((view) => {
        const [Icon, name] = LOOKS[view];
        return (
          <Link
            key={view}
            href={addressWith(path, { view, calls: null }, location.search)}
            aria-current={view === views.shown && "page"}
          >
            <Icon /> {name}
          </Link>
        );
      })}
    </nav>
  );
}
