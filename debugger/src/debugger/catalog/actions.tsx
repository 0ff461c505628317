/** The last cell of a row: what can be done with its entry. */

import { KeyRound, Pencil, Play, Plus, Trash2 } from "lucide-react";
import type { ReactNode } from "react";
import { ChatWith } from "./ChatWith";
import { Opens } from "./dialogs";
import { isOwn, isPlainModel, type Named, type Service, type Tool } from "./entries";
import { ArchiveDefinition, DeleteSecret, DeleteService, DeleteTool } from "./RemoveDialog";
import { SecretDialog } from "./SecretDialog";
import { ServiceDialog } from "./ServiceDialog";
import { ToolDialog } from "./ToolDialog";
import { TryDialog } from "./TryDialog";

function Cell({ children }: { children: ReactNode }) {
  return (
    <td>
      <div className="row wraps entry-actions">{children}</div>
    </td>
  );
}

type Dialog = Parameters<typeof Opens>[0]["dialog"];

function Icon(props: { title: string; dialog: Dialog; children: ReactNode }) {
  return <Opens className="quiet" {...props} />;
}

export function ToolActions({ tool }: { tool: Tool }) {
  return (
    <Cell>
      <Opens dialog={(close) => <TryDialog tool={tool} onClose={close} />}>
        <Play /> Try
      </Opens>
      {isPlainModel(tool) && <ChatWith tool={tool} label="Chat" />}
      {isOwn(tool) && (
        <>
          <Icon title="Edit" dialog={(close) => <ToolDialog tool={tool} onClose={close} />}>
            <Pencil />
          </Icon>
          <Icon title="Delete" dialog={(close) => <DeleteTool entry={tool} onClose={close} />}>
            <Trash2 />
          </Icon>
        </>
      )}
    </Cell>
  );
}

export function ServiceActions({ service }: { service: Service }) {
  const { id, secretId } = service;
  return (
    <Cell>
      <Opens dialog={(close) => <ToolDialog serviceId={id} onClose={close} />}>
        <Plus /> Add a tool
      </Opens>
      {secretId && <ReplaceKey id={secretId} />}
      {isOwn(service) && (
        <>
          <Icon
            title="Edit"
            dialog={(close) => <ServiceDialog service={service} onClose={close} />}
          >
            <Pencil />
          </Icon>
          <Icon
            title="Delete"
            dialog={(close) => <DeleteService entry={service} onClose={close} />}
          >
            <Trash2 />
          </Icon>
        </>
      )}
    </Cell>
  );
}

export function SecretActions({ secret }: { secret: Named }) {
  return (
    <Cell>
      <ReplaceKey id={secret.id} />
      <Icon title="Delete" dialog={(close) => <DeleteSecret entry={secret} onClose={close} />}>
        <Trash2 />
      </Icon>
    </Cell>
  );
}

export function DefinitionActions({ definition }: { definition: Named & { ownerId: string } }) {
  return (
    <Cell>
      {isOwn(definition) && (
        <Opens dialog={(close) => <ArchiveDefinition entry={definition} onClose={close} />}>
          Archive
        </Opens>
      )}
    </Cell>
  );
}

function ReplaceKey({ id }: { id: string }) {
  return (
    <Icon title="Replace the key" dialog={(close) => <SecretDialog id={id} onClose={close} />}>
      <KeyRound />
    </Icon>
  );
}
