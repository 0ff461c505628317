import { UserX } from "lucide-react";
import { useState } from "react";
import { EraseUserDocument, PreviewUserErasureDocument } from "../../generated/graphql";
import { Check } from "../actions/Options";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { Loaded } from "../parts/Feedback";
import { useSettled } from "../parts/settled";
import { counted } from "../parts/words";
import { useAction } from "../server/action";
import { useRead } from "../server/cache";

const TYPING_MILLISECONDS = 300;

export function EraseUser() {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <button type="button" className="quiet" title="Erase a user" onClick={() => setOpen(true)}>
        <UserX />
      </button>
      {isOpen && <EraseUserDialog onClose={() => setOpen(false)} />}
    </>
  );
}

function EraseUserDialog({ onClose }: { onClose(): void }) {
  const [typed, setTyped] = useState("");
  const [agreedTo, setAgreedTo] = useState<string>();
  const input = { userId: useSettled(typed, TYPING_MILLISECONDS) };
  const isNamed = typed !== "" && typed === input.userId;
  const query = useRead(PreviewUserErasureDocument, input, { live: true, enabled: isNamed });
  const action = useAction(EraseUserDocument, onClose);
  const isAgreed = isNamed && agreedTo === typed;

  return (
    <Dialog
      title="Erase a user"
      submit="Erase"
      destroys
      action={action}
      onSubmit={isAgreed ? () => action.mutate(input) : undefined}
      onClose={onClose}
      copy={<CopyAsGraphQL mutation={EraseUserDocument} input={input} />}
    >
      <label className="field">
        User
        <input value={typed} onChange={(event) => setTyped(event.target.value)} />
      </label>
      {isNamed && (
        <Loaded query={query}>
          {({ previewUserErasure: found }) => (
            <>
              <p>
                This deletes their memory, and{" "}
                <strong>
                  {counted(found.workflows, "workflow")}, {counted(found.conversations, "chat")},{" "}
                  {counted(found.definitions, "definition")} and{" "}
                  {counted(found.catalogEntries, "catalog entry", "catalog entries")}
                </strong>
                . It cannot be undone.
              </p>
              <Check
                label={`Delete all the data of ${typed}`}
                checked={isAgreed}
                onChange={(checked) => setAgreedTo(checked ? typed : undefined)}
              />
            </>
          )}
        </Loaded>
      )}
    </Dialog>
  );
}
