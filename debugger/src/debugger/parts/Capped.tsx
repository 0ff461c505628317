import { type ReactNode, useState } from "react";

interface Props<Item> {
  items: readonly Item[];
  most?: number;
  children(item: Item, index: number): ReactNode;
}

/** The start of a list that may be very long, and a button for more. */
export function Capped<Item>({ items, most = 50, children }: Props<Item>) {
  const [shown, setShown] = useState(most);
  return (
    <>
      {items.slice(0, shown).map(children)}
      {items.length > shown && (
        <button type="button" className="link more" onClick={() => setShown(shown + 4 * most)}>
          Show more of the other {(items.length - shown).toLocaleString()}
        </button>
      )}
    </>
  );
}
