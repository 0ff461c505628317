import { useQuery } from "@tanstack/react-query";
import { Maximize2, Minimize2 } from "lucide-react";
import { lazy, Suspense, useId, useMemo } from "react";
import { setParameters, useParameters } from "../parts/address";
import { Capped } from "../parts/Capped";
import { Loaded, Problem } from "../parts/Feedback";
import { Status, statusOf } from "../parts/Status";
import { shortened } from "../parts/words";
import type { Branch } from "../run/tree";
import { useDefinition } from "./definition";
import type { Definition, Layout } from "./geometry";
import { type Module, useModules } from "./modules";
import { StatusCounts } from "./StatusCounts";
import "./graph.css";

const ModuleGraph = lazy(() => import("./ModuleGraph"));

interface Props {
  branch: Branch;
  at: number;
  chosen: string | null;
  /** The module of the chosen call, or of the event at the cursor. */
  highlighted: string | null;
}

export function ModulesPanel({ branch, at, chosen, highlighted }: Props) {
  const { definitionId } = branch;
  const modules = useModules(branch.id, at);
  const found = useDefinition(branch);
  const definition = found.data?.definition;
  const layout = useQuery({
    queryKey: ["layout", definitionId],
    queryFn: ({ signal }) => layOutInWorker(definition as Definition, signal),
    enabled: Boolean(definition),
  });
  const reported = modules.data?.branch?.modules;
  const byName = useMemo(
    () => new Map(reported?.map((module) => [module.name, module])),
    [reported],
  );
  const wide = useParameters().has("wide");
  const orphans = reported?.filter(({ status }) => status === "ORPHANED") ?? [];

  return (
    <section className="panel modules" aria-label="Modules" aria-busy={modules.isFetching}>
      <header>
        <h2>Modules</h2>
        {definition && (
          <span className="muted clipped">{`${definition.name} v${definition.version}`}</span>
        )}
        {definition && <Finder definition={definition} />}
        <button
          type="button"
          className="quiet"
          title={wide ? "Show the other panes" : "Widen the graph"}
          onClick={() => setParameters({ wide: wide ? null : 1 })}
        >
          {wide ? <Minimize2 /> : <Maximize2 />}
        </button>
      </header>
      <Problem error={found.error ?? modules.error} />
      <Loaded query={layout}>
        {(placed) => (
          <Suspense>
            {definition && (
              <ModuleGraph
                key={definitionId}
                definition={definition}
                layout={placed}
                modules={byName}
                chosen={chosen}
                highlighted={highlighted}
              />
            )}
          </Suspense>
        )}
      </Loaded>
      <footer className="row wraps">
        <StatusCounts modules={reported ?? []} />
        <span className="edge-legend muted push">
          {definition &&
            layout.data &&
            definition.edges.length > layout.data.routes.size &&
            "Edges of the chosen module:"}
          <i className="data" /> data <i /> order only
        </span>
      </footer>
      {orphans.length > 0 && (
        <footer className="chips">
          <span className="muted">Not in this version:</span>
          <Chips modules={orphans} chosen={chosen} />
        </footer>
      )}
    </section>
  );
}

function Finder({ definition }: { definition: Definition }) {
  const id = useId();
  const options = useMemo(
    () => definition.modules.map(({ name }) => <option key={name} value={name} />),
    [definition],
  );
  return (
    <>
      <input
        type="search"
        className="push"
        list={id}
        aria-label="Find a module"
        placeholder="Find a module"
        onChange={({ target: { value } }) =>
          definition.modules.some(({ name }) => name === value) &&
          setParameters({ module: value, call: null })
        }
      />
      <datalist id={id}>{options}</datalist>
    </>
  );
}

function Chips({ modules, chosen }: { modules: Module[]; chosen: string | null }) {
  return (
    <Capped items={modules} most={12}>
      {(module) => (
        <button
          key={module.name}
          type="button"
          aria-pressed={module.name === chosen}
          onClick={() => setParameters({ module: module.name, call: null })}
        >
          {shortened(module.name, 28)} <Status status={statusOf(module)} />
          {module.attempts > 1 && (
            <span className="muted">× {module.attempts.toLocaleString()}</span>
          )}
        </button>
      )}
    </Capped>
  );
}

function layOutInWorker(definition: Definition, signal: AbortSignal): Promise<Layout> {
  const worker = new Worker(new URL("./layout.worker.ts", import.meta.url), { type: "module" });
  signal.addEventListener("abort", () => worker.terminate());
  return new Promise<Layout>((resolve, reject) => {
    worker.onmessage = ({ data }) => resolve(data);
    worker.onerror = ({ message }) =>
      reject(new Error(`The graph could not be laid out. ${message ?? ""}`));
    worker.postMessage(definition);
  }).finally(() => worker.terminate());
}
