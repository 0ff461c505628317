import { Trash2, Unlink } from "lucide-react";
import { useState } from "react";
import {
  type ActiveEntityFragment,
  DeleteEntityDocument,
  UnrelateEntitiesDocument,
} from "../../generated/graphql";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { counted } from "../parts/words";
import { useAction } from "../server/action";

type Relationship = ActiveEntityFragment["relationships"][number];

export function EntityView({ entity }: { entity: ActiveEntityFragment }) {
  const [isDeleting, setDeleting] = useState(false);
  const [removing, setRemoving] = useState<Relationship>();
  const { name, type, mentionCount, description, relationships } = entity;
  return (
    <div className="entity">
      <p>
        <span>
          {name}{" "}
          <span className="muted">
            · {type && `${type} · `}
            {counted(mentionCount, "mention")}
            {description && ` · ${description}`}
          </span>
        </span>
        <button
          type="button"
          className="quiet"
          title={`Delete ${name}`}
          onClick={() => setDeleting(true)}
        >
          <Trash2 />
        </button>
      </p>
      {relationships.length > 0 && (
        <details>
          <summary className="muted">{counted(relationships.length, "relationship")}</summary>
          {relationships.map((one) => (
            <p key={`${one.fromId} ${one.relation} ${one.toId}`}>
              <span>{inWords(one)}</span>
              <button
                type="button"
                className="quiet"
                title={`Remove “${inWords(one)}”`}
                onClick={() => setRemoving(one)}
              >
                <Unlink />
              </button>
            </p>
          ))}
        </details>
      )}
      {isDeleting && <DeleteEntity entity={entity} onClose={() => setDeleting(false)} />}
      {removing && <Unrelate relationship={removing} onClose={() => setRemoving(undefined)} />}
    </div>
  );
}

function DeleteEntity({ entity, onClose }: { entity: ActiveEntityFragment; onClose(): void }) {
  const input = { id: entity.id };
  const action = useAction(DeleteEntityDocument, onClose);
  return (
    <Dialog
      title="Delete this entity"
      submit="Delete"
      destroys
      action={action}
      onSubmit={() => action.mutate(input)}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={DeleteEntityDocument} input={input} />}
    >
      <p>
        This deletes <strong>{entity.name}</strong> from the memory of all your chats, with its{" "}
        {counted(entity.mentionCount, "mention")} and its relationships. It cannot be undone.
      </p>
      <p className="muted">The turns that tell of it stay.</p>
    </Dialog>
  );
}

function Unrelate({ relationship, onClose }: { relationship: Relationship; onClose(): void }) {
  const { fromId, relation, toId } = relationship;
  const input = { fromId, relation, toId };
  const action = useAction(UnrelateEntitiesDocument, onClose);
  return (
    <Dialog
      title="Remove this relationship"
      submit="Remove"
      destroys
      action={action}
      onSubmit={() => action.mutate(input)}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={UnrelateEntitiesDocument} input={input} />}
    >
      <p>
        This removes <strong>{inWords(relationship)}</strong>. Both entities stay.
      </p>
    </Dialog>
  );
}

function inWords({ fromName, relation, toName }: Relationship): string {
  return `${fromName} ${relation} ${toName}`;
}
