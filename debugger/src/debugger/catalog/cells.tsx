import { useMutation } from "@tanstack/react-query";
import { Lock, Users } from "lucide-react";
import {
  CheckServiceDocument,
  type DiagnosisFragment,
  SetSharedDocument,
} from "../../generated/graphql";
import { currentToken } from "../../session/session";
import { userOf } from "../../session/token";
import { Problem } from "../parts/Feedback";
import { asNumber } from "../parts/json";
import { Status } from "../parts/Status";
import { duration } from "../parts/words";
import { useAction } from "../server/action";
import { request } from "../server/request";

export function Named({
  id,
  name,
  description,
  templateId,
  template,
}: {
  id: string;
  name: string;
  description?: string | null;
  templateId?: string | null;
  template?: { name: string; archived: boolean } | null;
}) {
  return (
    <td>
      <strong>{name}</strong>
      {description && <p className="muted">{description}</p>}
      {templateId && (
        <p className="muted">
          Created from {template?.name ?? "a template that is no longer shared"}{" "}
          {template?.archived && <span className="tag">archived</span>}
        </p>
      )}
      <code className="muted">{id}</code>
    </td>
  );
}

export function Owner({ id, ownerId, shared }: { id: string; ownerId: string; shared: boolean }) {
  const action = useAction(SetSharedDocument);
  if (ownerId !== userOf(currentToken())) return <td>Shared by {ownerId}</td>;
  return (
    <td>
      <span className="row wraps">
        You
        <button
          type="button"
          title={shared ? "Stop sharing" : "Share with every user"}
          aria-pressed={shared}
          onClick={() => action.mutate({ id, shared: !shared })}
        >
          {shared ? <Users /> : <Lock />} {shared ? "Shared" : "Private"}
        </button>
      </span>
      <Problem error={action.error ?? (action.data?.setShared.warnings.join(" ") || null)} />
    </td>
  );
}

export function Health({ health: { status, problems } }: { health: DiagnosisFragment }) {
  return (
    <td>
      <Status status={status} />
      {problems.slice(0, 3).map(({ moduleName, reason, suggestedAction }) => (
        <p key={moduleName}>
          {moduleName && <strong>{moduleName}: </strong>}
          {reason} <span className="muted">{suggestedAction}</span>
        </p>
      ))}
      {problems.length > 3 && <p className="muted">And {problems.length - 3} more.</p>}
    </td>
  );
}

export function Check({ id }: { id: string }) {
  const check = useMutation({ mutationFn: () => request(CheckServiceDocument, { id }) });
  const found = check.data?.checkService;
  return (
    <td>
      <span className="row wraps">
        <button type="button" aria-disabled={check.isPending} onClick={() => check.mutate()}>
          Check
        </button>
        {found && <Status status={found.status} />}
        {found && <span className="muted">{duration(asNumber(found.milliseconds))}</span>}
      </span>
      {found?.reason && <p>{found.reason}</p>}
      <Problem error={check.error} />
    </td>
  );
}
