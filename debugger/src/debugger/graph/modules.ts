import { useState } from "react";
import { ModulesDocument, type ModulesQuery } from "../../generated/graphql";
import { useRead } from "../server/cache";

export type Module = NonNullable<ModulesQuery["branch"]>["modules"][number];

/**
 * The modules at a point, asked for one point at a time. The server replays the run to answer, and
 * goes on with that when a request is dropped, so scrubbing through a long run would pile them up.
 */
export function useModules(branch: string, at: number) {
  const [asked, ask] = useState({ branch, at });
  const modules = useRead(ModulesDocument, asked, { smooth: true });
  if (asked.branch !== branch || (asked.at !== at && !modules.isFetching)) ask({ branch, at });
  return modules;
}
