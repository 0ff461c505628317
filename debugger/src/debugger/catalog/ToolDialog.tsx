import { CreateToolDocument, UpdateToolDocument } from "../../generated/graphql";
import { CopyAsGraphQL } from "../parts/CopyAsGraphQL";
import { Dialog } from "../parts/Dialog";
import { drafts, useDraft } from "../parts/drafts";
import { Loaded } from "../parts/Feedback";
import { parsed, pretty } from "../parts/json";
import { useAction } from "../server/action";
import { isModelType, isOwn, type Service, type Tool, useServices } from "./entries";
import { Field, MoreSettings, pathsOf, refusals, SettingFields, TextField } from "./fields";
import { ServiceDialog } from "./ServiceDialog";
import { OPERATIONS, objectFrom, typedFrom } from "./settings";

interface Props {
  /** The tool to edit. Without it, one is added. */
  tool?: Tool;
  serviceId?: string;
  onClose(): void;
}

export function ToolDialog(props: Props) {
  return (
    <Loaded query={useServices()}>
      {(services) =>
        services.length || props.tool ? (
          <ToolForm {...props} services={services} />
        ) : (
          // A tool needs a service. Once that is added, the tool's form takes its place.
          <ServiceDialog onClose={props.onClose} onAdded={() => {}} />
        )
      }
    </Loaded>
  );
}

function ToolForm({ tool, serviceId, services, onClose }: Props & { services: Service[] }) {
  const draftKey = `tool ${tool?.id ?? serviceId} ${tool?.updatedAt}`;
  const [draft, setDraft] = useDraft(draftKey, () => draftOf(tool, serviceId));
  const change = (changes: Partial<typeof draft>) => setDraft({ ...draft, ...changes });
  function done() {
    drafts.delete(draftKey);
    onClose();
  }
  const create = useAction(CreateToolDocument, done);
  const update = useAction(UpdateToolDocument, done);

  const choices = services.filter(({ type }) => !tool?.service || type === tool.service.type);
  const service =
    choices.find(({ id }) => id === draft.serviceId) ??
    (tool ? undefined : (choices.find(isOwn) ?? choices[0]));
  // Where its service is hidden, so is its type, and the whole operation is edited as JSON.
  const type = tool ? tool.service?.type : service?.type;
  const settings = type ? OPERATIONS[type] : [];
  const usualName = (type && isModelType(type) && draft.operation.fields.model?.trim()) || "";
  const operation = objectFrom(settings, draft.operation);
  const [inputSchema, outputSchema] = [schemaIn(draft.inputSchema), schemaIn(draft.outputSchema)];
  const isValid = !(operation.problem || inputSchema.problem || outputSchema.problem);
  const input = {
    name: draft.name.trim() || usualName,
    description: draft.description || null,
    serviceId: service?.id ?? draft.serviceId,
    operation: operation.value,
    inputSchema: inputSchema.value,
    outputSchema: outputSchema.value,
  };
  const { at, action } = refusals(tool ? update : create, [
    "name",
    "description",
    "serviceId",
    "inputSchema",
    "outputSchema",
    ...pathsOf("operation", settings),
  ]);
  const send = () => (tool ? update.mutate({ id: tool.id, ...input }) : create.mutate(input));

  return (
    <Dialog
      title={tool ? `Edit ${tool.name}` : "Add a tool"}
      submit={tool ? "Save" : "Add"}
      action={action}
      onSubmit={isValid ? send : undefined}
      onClose={onClose}
      copy={
        <CopyAsGraphQL
          mutation={tool ? UpdateToolDocument : CreateToolDocument}
          input={isValid ? { id: tool?.id, ...input } : undefined}
        />
      }
    >
      <div className="side-by-side-fields">
        <Field label="Service" refusal={at("serviceId")}>
          {(control) => (
            <select
              {...control}
              value={input.serviceId}
              onChange={(event) => change({ serviceId: event.target.value })}
            >
              {!service && <option value={input.serviceId}>One that is no longer shared</option>}
              {choices.map((one) => (
                <option key={one.id} value={one.id}>
                  {isOwn(one) ? one.name : `${one.name}, shared by ${one.ownerId}`}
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
        path="operation"
        settings={settings}
        typed={draft.operation}
        refusalAt={at}
        onChange={(typed) => change({ operation: typed })}
      />
      <MoreSettings>
        <TextField
          label="Description"
          text={draft.description}
          refusal={at("description")}
          onChange={(description) => change({ description })}
        />
        <TextField
          label="The rest of the operation, as JSON"
          kind="json"
          placeholder={type && isModelType(type) ? '{"options": {"temperature": 0}}' : undefined}
          text={draft.operation.rest}
          problem={operation.problem}
          refusal={at("operation")}
          onChange={(rest) => change({ operation: { ...draft.operation, rest } })}
        />
        <TextField
          label="Input schema"
          kind="json"
          hint="A JSON Schema that each call's input must fit."
          text={draft.inputSchema}
          problem={inputSchema.problem}
          refusal={at("inputSchema")}
          onChange={(text) => change({ inputSchema: text })}
        />
        <TextField
          label="Output schema"
          kind="json"
          hint="A JSON Schema that the output must fit. A model is asked to write to it."
          text={draft.outputSchema}
          problem={outputSchema.problem}
          refusal={at("outputSchema")}
          onChange={(text) => change({ outputSchema: text })}
        />
      </MoreSettings>
    </Dialog>
  );
}

function draftOf(tool: Tool | undefined, serviceId = "") {
  const written = (schema: unknown = null) => (schema === null ? "" : pretty(schema));
  return {
    name: tool?.name ?? "",
    description: tool?.description ?? "",
    serviceId: tool?.serviceId ?? serviceId,
    operation: tool
      ? typedFrom(tool.service ? OPERATIONS[tool.service.type] : [], tool.operation)
      : typedFrom(OPERATIONS.OPENAI, { stream: true }),
    inputSchema: written(tool?.inputSchema),
    outputSchema: written(tool?.outputSchema),
  };
}

function schemaIn(text: string) {
  return parsed(text.trim() || "null");
}
