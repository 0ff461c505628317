import type { ReactNode } from "react";

/** What may have to be scrolled. It takes the focus, so that the keyboard can do that. */
export function Scrolled({ className, children }: { className: string; children: ReactNode }) {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: see above
    <div className={className} tabIndex={0}>
      {children}
    </div>
  );
}
