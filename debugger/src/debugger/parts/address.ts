import { navigate, useSearch } from "wouter/use-browser-location";

type Changes = Record<string, string | number | null | undefined>;

/** The address's query string, which holds all that a view needs to be shown again. */
export function useParameters(): URLSearchParams {
  useSearch();
  return new URLSearchParams(location.search);
}

/** Set parameters, or remove those given null. `replace` keeps it out of the back button's way. */
export function setParameters(changes: Changes, replace = false): void {
  navigate(addressWith(location.pathname, changes, location.search), { replace });
}

export function addressWith(path: string, changes: Changes, search = ""): string {
  const parameters = new URLSearchParams(search);
  for (const [name, value] of Object.entries(changes)) {
    if (value === null || value === undefined) parameters.delete(name);
    else parameters.set(name, `${value}`);
  }
  return parameters.size ? `${path}?${parameters}` : path;
}

export function runAddress(workflowId: string, changes: Changes = {}): string {
  return addressWith(`/workflows/${workflowId}`, changes);
}

export function sweepAddress(id: string): string {
  return `/sweeps/${id}`;
}

/** `from` and `to` are branches, or workflows for their current ones. */
export function compareAddress(workflowId: string, from?: string, to?: string): string {
  return addressWith(`${runAddress(workflowId)}/compare`, { from, to });
}
