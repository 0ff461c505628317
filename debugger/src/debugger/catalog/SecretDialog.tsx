import { useState } from "react";
import { CreateSecretDocument, RotateSecretDocument } from "../../generated/graphql";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { useAction } from "../server/action";
import { useServices } from "./entries";
import { KEY_PLACEHOLDER, KeyField, refusals, TextField } from "./fields";

/** Adds a secret, or with `id` replaces one's value. Nothing of it is kept as a draft. */
export function SecretDialog({ id, onClose }: { id?: string; onClose(): void }) {
  const [name, setName] = useState("");
  const [value, setValue] = useState("");
  const create = useAction(CreateSecretDocument, onClose);
  const rotate = useAction(RotateSecretDocument, onClose);
  const users = useServices().data?.filter(({ secretId }) => secretId === id) ?? [];
  const { at, action } = refusals(id ? rotate : create, ["name", "value"]);
  return (
    <Dialog
      title={id ? "Replace the key" : "Add a secret"}
      submit={id ? "Replace" : "Add"}
      action={action}
      onSubmit={() => (id ? rotate.mutate({ id, value }) : create.mutate({ name, value }))}
      onClose={onClose}
      copy={
        <CopyAsGraphQL
          mutation={id ? RotateSecretDocument : CreateSecretDocument}
          input={{ ...(id ? { id } : { name }), value: KEY_PLACEHOLDER }}
        />
      }
    >
      {!id && (
        <TextField label="Name" required text={name} refusal={at("name")} onChange={setName} />
      )}
      <KeyField label={id ? "New key" : "Key"} refusal={at("value")} onChange={setValue} />
      {id && (
        <p>
          The old key is deleted.
          {users.length > 0 &&
            ` The next calls to ${users.map((one) => one.name).join(", ")} use the new one.`}
        </p>
      )}
    </Dialog>
  );
}
