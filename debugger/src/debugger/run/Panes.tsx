import { Fragment, type ReactNode } from "react";
import { Group, Panel, Separator, useDefaultLayout } from "react-resizable-panels";

export interface Pane {
  name: string;
  /** Its share of the room at first. The one pane that has none takes the rest. */
  share?: string;
  /** In pixels. */
  least: number;
  /** A pane with nothing in it takes no room. */
  content: ReactNode;
}

interface Props {
  orientation: "horizontal" | "vertical";
  panes: Pane[];
}

/** Panes that can be resized. Each set of them has its sizes remembered by the browser. */
export function Panes({ orientation, panes }: Props) {
  const shown = panes.filter(({ content }) => content);
  const { defaultLayout, onLayoutChanged } = useDefaultLayout({
    id: "branchline",
    panelIds: shown.map(idOf),
    storage: localStorage,
    onlySaveAfterUserInteractions: true,
  });
  return (
    <Group
      className="panes"
      orientation={orientation}
      defaultLayout={defaultLayout}
      onLayoutChanged={onLayoutChanged}
    >
      {shown.map((pane, index) => (
        <Fragment key={pane.name}>
          {index > 0 && (
            <Separator aria-label={`Between ${shown[index - 1]?.name} and ${pane.name}`} />
          )}
          <Panel id={idOf(pane)} className="pane" defaultSize={pane.share} minSize={pane.least}>
            {pane.content}
          </Panel>
        </Fragment>
      ))}
    </Group>
  );
}

function idOf({ name }: Pane): string {
  return `${name}-pane`;
}
