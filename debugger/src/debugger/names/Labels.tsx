import type { ReactNode } from "react";
import { Link } from "wouter";
import { addressWith, setParameters, useParameters } from "../parts/address";
import "./names.css";

interface Props {
  labels: readonly string[];
  /** Which list the links lead to, if not the one that is shown or the user's own. */
  of?: string;
  after?(label: string): ReactNode;
}

/** Each leads to the list of the workflows that have it. */
export function Labels({ labels, of, after }: Props) {
  const list = useParameters().get("of");
  if (labels.length === 0) return null;
  return (
    <ul className="labels" aria-label="Labels">
      {labels.map((label) => (
        <li key={label}>
          <Link
            className="clipped"
            title={label}
            href={addressWith("/", { of: of ?? list, label })}
          >
            {label}
          </Link>
          {after?.(label)}
        </li>
      ))}
    </ul>
  );
}

export function LabelFilter() {
  return (
    <input
      type="search"
      className="label-filter"
      aria-label="Label"
      placeholder="Label"
      maxLength={100}
      value={useParameters().get("label") ?? ""}
      onChange={(event) => setParameters({ label: event.target.value || null }, true)}
    />
  );
}
