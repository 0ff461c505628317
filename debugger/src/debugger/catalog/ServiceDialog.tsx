import { useState } from "react";
import { CreateServiceDocument, UpdateServiceDocument } from "../../generated/graphql";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { drafts, useDraft } from "../parts/drafts";
import { asObject } from "../parts/json";
import { useAction } from "../server/action";
import { type Service, useSecrets } from "./entries";
import {
  Field,
  KEY_PLACEHOLDER,
  KeyField,
  MoreSettings,
  pathsOf,
  refusals,
  SettingFields,
  TextField,
} from "./fields";
import { objectFrom, PROVIDERS, type ProviderName, typedFrom } from "./settings";

const NEW_KEY = "new";

interface Props {
  service?: Service;
  /** Instead of `onClose`, once it is saved. */
  onAdded?(): void;
  onClose(): void;
}

/** Adds a service, or with `service` edits one. A new key is saved with it, or not at all. */
export function ServiceDialog({ service, onClose, onAdded = onClose }: Props) {
  const draftKey = `service ${service?.id} ${service?.updatedAt}`;
  const [draft, setDraft] = useDraft(draftKey, () => draftOf(service));
  const change = (changes: Partial<typeof draft>) => setDraft({ ...draft, ...changes });
  // Unlike the draft, the key goes when the dialog does.
  const [key, setKey] = useState("");
  const secrets = useSecrets().data ?? [];
  function done() {
    drafts.delete(draftKey);
    onAdded();
  }
  const create = useAction(CreateServiceDocument, done);
  const update = useAction(UpdateServiceDocument, done);

  const { name: usualName, type, settings } = PROVIDERS[draft.provider];
  const connection = objectFrom(settings, draft.connection);
  const inputWith = (secretValue: string) => ({
    name: draft.name.trim() || usualName,
    description: draft.description || null,
    connection: connection.value,
    ...(draft.secret === NEW_KEY ? { secretValue } : { secretId: draft.secret || null }),
  });
  const { at, action } = refusals(service ? update : create, [
    "name",
    "description",
    "secretId",
    "secretValue",
    ...pathsOf("connection", settings),
  ]);
  const send = () =>
    service
      ? update.mutate({ id: service.id, ...inputWith(key) })
      : create.mutate({ type, ...inputWith(key) });
  const copied = { ...(service ? { id: service.id } : { type }), ...inputWith(KEY_PLACEHOLDER) };

  return (
    <Dialog
      title={service ? `Edit ${service.name}` : "Add a service"}
      submit={service ? "Save" : "Add"}
      action={action}
      onSubmit={connection.value && send}
      onClose={onClose}
      copy={
        <CopyAsGraphQL
          mutation={service ? UpdateServiceDocument : CreateServiceDocument}
          input={connection.value && copied}
        />
      }
    >
      <div className="side-by-side-fields">
        <Field label="Provider">
          {(control) => (
            <select
              {...control}
              value={draft.provider}
              onChange={(event) => change({ provider: event.target.value as ProviderName })}
            >
              {Object.entries(PROVIDERS)
                .filter(([, one]) => !service || one.type === service.type)
                .map(([value, { label }]) => (
                  <option key={value} value={value}>
                    {label}
                  </option>
                ))}
            </select>
          )}
        </Field>
        <TextField
          label="Name"
          placeholder={usualName}
          text={draft.name}
          refusal={at("name")}
          onChange={(name) => change({ name })}
        />
      </div>
      <SettingFields
        path="connection"
        settings={settings}
        typed={draft.connection}
        refusalAt={at}
        onChange={(typed) => change({ connection: typed })}
      />
      <div className="side-by-side-fields">
        <Field label="Signs in with" refusal={at("secretId")}>
          {(control) => (
            <select
              {...control}
              value={draft.secret}
              onChange={(event) => {
                change({ secret: event.target.value });
                setKey("");
              }}
            >
              <option value={NEW_KEY}>A new key</option>
              <option value="">No key</option>
              {secrets.map(({ id, name }) => (
                <option key={id} value={id}>
                  {name}
                </option>
              ))}
            </select>
          )}
        </Field>
        {draft.secret === NEW_KEY && (
          <KeyField label="Key" refusal={at("secretValue")} onChange={setKey} />
        )}
      </div>
      <MoreSettings>
        <TextField
          label="Description"
          text={draft.description}
          refusal={at("description")}
          onChange={(description) => change({ description })}
        />
        <TextField
          label="The rest of the connection, as JSON"
          kind="json"
          placeholder={'{"timeout": 120, "auth": {"header": "api-key"}}'}
          hint="This is stored in the clear, so put no key here."
          text={draft.connection.rest}
          problem={connection.problem}
          refusal={at("connection")}
          onChange={(rest) => change({ connection: { ...draft.connection, rest } })}
        />
      </MoreSettings>
    </Dialog>
  );
}

function draftOf(service?: Service) {
  const isCompatible = service?.type === "OPENAI" && asObject(service.connection).baseUrl;
  const provider: ProviderName = isCompatible ? "COMPATIBLE" : (service?.type ?? "OPENAI");
  return {
    provider: provider as ProviderName,
    name: service?.name ?? "",
    description: service?.description ?? "",
    connection: typedFrom(PROVIDERS[provider].settings, service?.connection),
    secret: service ? (service.secretId ?? "") : NEW_KEY,
  };
}
