import { createContext, type ReactNode, useContext, useState } from "react";

type Opened = (close: () => void) => ReactNode;

const Opener = createContext<(dialog: Opened) => void>(() => {});

/** Holds the open dialog, which must outlast the row whose button opened it. */
export function Dialogs({ children }: { children: ReactNode }) {
  const [opened, setOpened] = useState<{ dialog: Opened; from: Element | null }>();
  function close() {
    setOpened(undefined);
    // A dialog gives the focus back when it is closed, but not when it is taken off the page.
    setTimeout(() => opened?.from instanceof HTMLElement && opened.from.focus());
  }
  return (
    <Opener value={(dialog) => setOpened({ dialog, from: document.activeElement })}>
      {children}
      {opened?.dialog(close)}
    </Opener>
  );
}

interface Props {
  dialog: Opened;
  className?: string;
  title?: string;
  disabled?: boolean;
  children: ReactNode;
}

/** A button that opens a dialog. */
export function Opens({ dialog, ...button }: Props) {
  const open = useContext(Opener);
  return <button type="button" {...button} onClick={() => open(dialog)} />;
}
