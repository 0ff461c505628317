import { Pencil, Tag, X } from "lucide-react";
import { useRef } from "react";
import { UpdateWorkflowDocument } from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { Problem } from "../parts/Feedback";
import { useAction } from "../server/action";
import { InPlace } from "./InPlace";
import { Labels } from "./Labels";

interface Props {
  workflow: { id: string; ownerId: string; title: string | null; labels: string[] };
  /** What it is called on the page, even if it has no title. */
  shown: string;
}

/** A run's title and labels, which its owner changes in place. */
export function WorkflowHeading({ workflow: { id, ownerId, title, labels }, shown }: Props) {
  const retitle = useAction(UpdateWorkflowDocument);
  const add = useAction(UpdateWorkflowDocument);
  const remove = useAction(UpdateWorkflowDocument);
  const adder = useRef<HTMLDivElement>(null);
  const heading = (
    <h1 className="clipped" title={shown}>
      {shown}
    </h1>
  );

  if (ownerId !== userOf(currentToken())) {
    return (
      <div className="workflow-heading">
        {heading}
        <Labels labels={labels} of="shared" />
      </div>
    );
  }
  return (
    <div className="workflow-heading">
      <InPlace
        verb="Retitle the workflow"
        icon={<Pencil />}
        noun="The workflow's title"
        text={title ?? ""}
        placeholder="No title"
        error={retitle.error}
        save={(text) => retitle.mutateAsync({ id, title: text })}
        onClose={retitle.reset}
      >
        {heading}
      </InPlace>
      <Labels
        labels={labels}
        after={(label) => (
          <button
            type="button"
            aria-label={`Remove the label ${label}`}
            title="Remove"
            onClick={() => {
              // This button is about to go, and the focus would go with it.
              adder.current?.querySelector<HTMLElement>("input, button")?.focus();
              remove.mutate({ id, removeLabels: [label] });
            }}
          >
            <X />
          </button>
        )}
      />
      <div className="in-place" ref={adder}>
        <InPlace
          verb="Add a label"
          icon={
            <>
              <Tag /> {labels.length === 0 && "Add a label"}
            </>
          }
          noun="New label"
          text=""
          placeholder="New label"
          error={add.error}
          save={(label) => add.mutateAsync({ id, addLabels: [label] })}
          onClose={() => {
            add.reset();
            remove.reset();
          }}
        />
        <Problem error={remove.error} />
      </div>
    </div>
  );
}
