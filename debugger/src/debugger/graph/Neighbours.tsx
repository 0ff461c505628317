import { setParameters } from "../parts/address";
import { Capped } from "../parts/Capped";
import { Name } from "../parts/Name";
import { Part } from "../parts/Part";
import type { Branch } from "../run/tree";
import { useDefinition } from "./definition";

/** The modules at the other ends of a module's edges, which in a large graph are far away. */
export function Neighbours({ branch, name }: { branch: Branch; name: string }) {
  const edges = useDefinition(branch).data?.definition?.edges;
  const side = (title: string, own: "source" | "target", other: "source" | "target") => {
    const found = edges?.filter((edge) => edge[own] === name) ?? [];
    return (
      found.length > 0 && (
        <Part title={title}>
          <Capped items={found} most={8}>
            {(edge) => (
              <button
                key={edge[other]}
                type="button"
                className="link"
                onClick={() => setParameters({ module: edge[other] })}
              >
                <Name name={edge[other]} />
                <span className="muted">{edge.dataFlow ? "data" : "order only"}</span>
              </button>
            )}
          </Capped>
        </Part>
      )
    );
  };
  return (
    <>
      {side("Comes after", "target", "source")}
      {side("Leads to", "source", "target")}
    </>
  );
}
