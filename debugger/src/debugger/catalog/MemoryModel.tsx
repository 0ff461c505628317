import { ConfigureMemoryDocument } from "../../generated/graphql";
import { useAction } from "../server/action";
import { isPlainModel, useMemoryTool, useTools } from "./entries";
import { Field } from "./fields";

/** Chooses the tool that does memory's work. */
export function MemoryModel() {
  const memory = useMemoryTool().data?.memory;
  const tools = useTools().data;
  const configure = useAction(ConfigureMemoryDocument);
  if (!memory || !tools) return null;
  const choices = tools.filter((one) => isPlainModel(one) || one.id === memory.toolId);
  if (!choices.length && !memory.toolId) return null;
  const chosen = configure.isPending ? configure.variables.toolId : memory.toolId;
  return (
    <section className="panel memory-model" aria-label="Memory">
      <Field
        label="Memory's model"
        hint={
          chosen
            ? "It finds the entities in your chats, and writes summaries and notes. That is at least one call a turn."
            : "Without one, entities come from simple rules, and summaries are chosen sentences."
        }
        refusal={configure.error?.message}
      >
        {(control) => (
          <select
            {...control}
            value={chosen ?? ""}
            onChange={(event) => configure.mutate({ toolId: event.target.value || null })}
          >
            <option value="">No model</option>
            {chosen && !choices.some(({ id }) => id === chosen) && (
              <option value={chosen}>A tool that is no longer shared</option>
            )}
            {choices.map(({ id, name }) => (
              <option key={id} value={id}>
                {name}
              </option>
            ))}
          </select>
        )}
      </Field>
    </section>
  );
}
