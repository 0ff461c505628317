/** Deleting an entry. What still needs it is listed first, each with its own way out. */

import { type ReactNode, useState } from "react";
import {
  ArchiveDefinitionDocument,
  ConfigureMemoryDocument,
  DeleteSecretDocument,
  DeleteServiceDocument,
  DeleteToolDocument,
  type IdInput,
} from "../../generated/graphql";
import { Check } from "../actions/Options";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { Problem } from "../parts/Feedback";
import { useAction } from "../server/action";
import type { Document } from "../server/request";
import {
  isOwn,
  type Named,
  type Service,
  useMemoryTool,
  useOwnDefinitions,
  useServices,
  useTools,
} from "./entries";

interface Props<Entry = Named> {
  entry: Entry;
  onClose(): void;
}

function RemoveDialog(
  props: Props & {
    verb?: string;
    mutation: Document<unknown, { input: IdInput }>;
    needs?: ReactNode[];
    onDone?(): void;
    children: ReactNode;
  },
) {
  const { entry, verb = "Delete", mutation, needs = [], onClose, onDone = onClose } = props;
  const action = useAction(mutation, onDone);
  return (
    <Dialog
      title={`${verb} ${entry.name}`}
      submit={verb}
      destroys
      action={action}
      onSubmit={needs.length ? undefined : () => action.mutate({ id: entry.id })}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={mutation} input={{ id: entry.id }} />}
    >
      {props.children}
      {needs.length > 0 && (
        <>
          <h3>It cannot be deleted while these need it</h3>
          <ul className="stack needs">{needs}</ul>
        </>
      )}
    </Dialog>
  );
}

export function DeleteTool(props: Props) {
  const { id } = props.entry;
  const archive = useAction(ArchiveDefinitionDocument);
  const configure = useAction(ConfigureMemoryDocument);
  const needs = (useOwnDefinitions().data ?? [])
    .filter(({ document }) => JSON.stringify(document).includes(`"tool":"${id}"`))
    .map((one) => (
      <li key={one.id} className="row">
        The definition {one.name}
        <button type="button" className="push" onClick={() => archive.mutate({ id: one.id })}>
          Archive it
        </button>
      </li>
    ));
  if (useMemoryTool().data?.memory.toolId === id)
    needs.push(
      <li key="memory" className="row">
        Your memory
        <button type="button" className="push" onClick={() => configure.mutate({ toolId: null })}>
          Use no model
        </button>
      </li>,
    );
  return (
    <RemoveDialog {...props} mutation={DeleteToolDocument} needs={needs}>
      <p>The tool is deleted for good. The runs that called it stay.</p>
      <Problem error={archive.error ?? configure.error} />
    </RemoveDialog>
  );
}

export function DeleteService(props: Props<Service>) {
  const { id, secretId } = props.entry;
  const [withKey, setWithKey] = useState(true);
  const tools = useTools().data?.filter((one) => one.serviceId === id && isOwn(one)) ?? [];
  const isKeyAlone = useServices().data?.every((one) => one.id === id || one.secretId !== secretId);
  const deleteKey = useAction(DeleteSecretDocument, props.onClose);
  // The service has gone, so what is left to try again is the key's deletion.
  if (secretId && deleteKey.error)
    return (
      <RemoveDialog
        key={secretId}
        entry={{ id: secretId, name: `the key of ${props.entry.name}` }}
        mutation={DeleteSecretDocument}
        onClose={props.onClose}
      >
        <Problem error={`The service is deleted, but its key is not. ${deleteKey.error.message}`} />
      </RemoveDialog>
    );
  return (
    <RemoveDialog
      {...props}
      mutation={DeleteServiceDocument}
      needs={tools.map((one) => <li key={one.id}>The tool {one.name}</li>)}
      onDone={
        secretId && isKeyAlone && withKey ? () => deleteKey.mutate({ id: secretId }) : undefined
      }
    >
      <p>The service is deleted for good.</p>
      {secretId && isKeyAlone && (
        <Check label="Delete its key too" checked={withKey} onChange={setWithKey} />
      )}
    </RemoveDialog>
  );
}

export function DeleteSecret(props: Props) {
  const services = useServices().data?.filter(({ secretId }) => secretId === props.entry.id);
  const needs = services?.map((one) => <li key={one.id}>The service {one.name}</li>);
  return (
    <RemoveDialog {...props} mutation={DeleteSecretDocument} needs={needs}>
      <p>The secret and its value are deleted for good.</p>
    </RemoveDialog>
  );
}

export function ArchiveDefinition(props: Props) {
  return (
    <RemoveDialog {...props} verb="Archive" mutation={ArchiveDefinitionDocument}>
      <p>No new run can use any version of it so far, and that cannot be undone. Its runs stay.</p>
    </RemoveDialog>
  );
}
