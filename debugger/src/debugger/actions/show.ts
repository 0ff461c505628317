import { setParameters } from "../parts/address";

/** Close the dialog, and follow a new branch from its head. */
export function showBranch(branch: string): void {
  setParameters({ branch, at: null, call: null, module: null, round: null, do: null }, true);
}
