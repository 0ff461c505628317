import type { ReactNode } from "react";

/** A titled part of a panel. */
export function Part({
  title,
  action,
  children,
}: {
  title: string;
  action?: ReactNode;
  children: ReactNode;
}) {
  return (
    // biome-ignore lint/a11y/useSemanticElements: it is no form, and too often repeated for a landmark
    <div className="part" role="group" aria-label={title}>
      <div className="row">
        <h3>{title}</h3>
        {action}
      </div>
      {children}
    </div>
  );
}

/** A fact with no value is left out. */
export function FactList({ facts }: { facts: [string, ReactNode][] }) {
  return (
    <dl className="facts">
      {facts.map(
        ([name, value]) =>
          value && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}
