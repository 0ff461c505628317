import type { ReactNode } from "react";
import { Problem } from "./Feedback";
import { asObject, asText, isObject } from "./json";
import { Scrolled } from "./Scrolled";

interface Props {
  error: unknown;
  open?: boolean;
}

/** A module's or a run's error, with the traceback of its handler if it has one. */
export function Failure({ error, open = false, children }: Props & { children?: ReactNode }) {
  if (error === null || error === undefined) return null;
  const described = isObject(error) && typeof error.message === "string";
  const text = described
    ? `${error.type ? `${asText(error.type)}: ` : ""}${error.message}`
    : asText(error);
  return (
    <>
      <Problem error={text.slice(0, 2000)} />
      {children}
      <Traceback error={error} open={open} />
    </>
  );
}

export function Traceback({ error, open = false }: Props) {
  const { traceback } = asObject(error);
  if (typeof traceback !== "string") return null;
  return (
    <details className="traceback" open={open}>
      <summary className="muted">Traceback</summary>
      <Scrolled className="lines">
        <pre>{traceback}</pre>
      </Scrolled>
    </details>
  );
}
