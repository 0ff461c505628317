import { Plus } from "lucide-react";
import { type ReactNode, useRef } from "react";
import { Link } from "wouter";
import { ROOT } from "../../api/root";
import {
  CatalogDefinitionsDocument,
  CatalogSecretsDocument,
  CatalogServicesDocument,
  CatalogServiceTemplatesDocument,
  CatalogToolsDocument,
  CatalogToolTemplatesDocument,
  CatalogWebhooksDocument,
} from "../../generated/graphql";
import { addressWith, setParameters, useParameters } from "../parts/address";
import { Listing, Nothing } from "../parts/Listing";
import { dateAndTime, sentence } from "../parts/words";
import { type Connection, type Document, request } from "../server/request";
import { Header } from "../shell/Header";
import { DefinitionActions, SecretActions, ServiceActions, ToolActions } from "./actions";
import { Check, Health, Named, Owner } from "./cells";
import { Dialogs, Opens } from "./dialogs";
import { useTools } from "./entries";
import { FirstReply } from "./FirstReply";
import { MemoryModel } from "./MemoryModel";
import { SecretDialog } from "./SecretDialog";
import { ServiceDialog } from "./ServiceDialog";
import { ToolDialog } from "./ToolDialog";
import "./catalog.css";

type Variables = { owned?: boolean | null; after?: string | null };
type Entry = { id: string; name: string };

function section<Node extends Entry>(
  document: Document<{ page: Connection<Node> }, Variables>,
  /** What one of them is, or the mutation that makes one where the page cannot. */
  about: { what: string } | { mutation: string },
  columns: string[],
  cells: (node: Node) => ReactNode,
) {
  return (owned: boolean | null) => (
    <Listing
      key={JSON.stringify(about)}
      name={["catalog", about, owned]}
      page={async (after, options) => (await request(document, { owned, after }, options)).page}
      columns={["Name", ...columns]}
      row={(node) => (
        <tr key={node.id}>
          <Named {...node} />
          {cells(node)}
        </tr>
      )}
      empty={
        <Nothing>
          {"what" in about ? (
            `There are none. ${about.what}`
          ) : (
            <span>
              There are none. Add one with <code>{about.mutation}</code> in{" "}
              <a href={`${ROOT}/graphql`}>GraphiQL</a>.
            </span>
          )}
        </Nothing>
      }
    />
  );
}

const templateCells = (one: { id: string; type: string; ownerId: string; shared: boolean }) => (
  <>
    <td>{one.type}</td>
    <Owner {...one} />
  </>
);

const SECTIONS = {
  tools: section(
    CatalogToolsDocument,
    { what: "A tool is one thing to ask of a service, such as a model's reply." },
    ["Service", "Owner", "Health", "Actions"],
    (tool) => (
      <>
        <td>{tool.service ? `${tool.service.name} (${tool.service.type})` : "Private"}</td>
        <Owner {...tool} />
        <Health {...tool} />
        <ToolActions tool={tool} />
      </>
    ),
  ),
  services: section(
    CatalogServicesDocument,
    { what: "A service is somewhere to call, such as a model provider or an API." },
    ["Type", "Owner", "Health", "Actions"],
    (service) => (
      <>
        {templateCells(service)}
        <Check id={service.id} />
        <ServiceActions service={service} />
      </>
    ),
  ),
  definitions: section(
    CatalogDefinitionsDocument,
    { mutation: "saveDefinition" },
    ["Version", "Owner", "Health", "Actions"],
    (definition) => (
      <>
        <td>{definition.version}</td>
        <Owner {...definition} />
        <Health {...definition} />
        <DefinitionActions definition={definition} />
      </>
    ),
  ),
  tool_templates: section(
    CatalogToolTemplatesDocument,
    { mutation: "createToolTemplate" },
    ["Type", "Owner"],
    templateCells,
  ),
  service_templates: section(
    CatalogServiceTemplatesDocument,
    { mutation: "createServiceTemplate" },
    ["Type", "Owner"],
    templateCells,
  ),
  secrets: section(
    CatalogSecretsDocument,
    { what: "A secret is a service's key or password." },
    ["Last changed", "Actions"],
    (secret) => (
      <>
        <td>{dateAndTime(secret.updatedAt)}</td>
        <SecretActions secret={secret} />
      </>
    ),
  ),
  webhooks: section(
    CatalogWebhooksDocument,
    { mutation: "createWebhook" },
    ["Address", "Events"],
    (webhook) => (
      <>
        <td>{webhook.url}</td>
        <td>{webhook.events.map(sentence).join(", ")}</td>
      </>
    ),
  ),
};
const KINDS = Object.keys(SECTIONS) as (keyof typeof SECTIONS)[];

const ADDING: Partial<Record<keyof typeof SECTIONS, [string, (close: () => void) => ReactNode]>> = {
  tools: ["Add a tool", (close) => <ToolDialog onClose={close} />],
  services: ["Add a service", (close) => <ServiceDialog onClose={close} />],
  secrets: ["Add a secret", (close) => <SecretDialog onClose={close} />],
};

export function CatalogPage() {
  const parameters = useParameters();
  const kind = KINDS.find((one) => one === parameters.get("kind")) ?? "tools";
  const owned = parameters.get("owned");
  const adding = ADDING[kind];
  // The steps stay once their tool is made, since the last of them comes after that.
  const wasEmpty = useRef(false);
  const tools = useTools();
  if (tools.data?.length === 0 && !tools.isFetching) wasEmpty.current = true;
  return (
    <Dialogs>
      <Header title="Catalog" connected />
      <main className="listing catalog">
        <div className="row">
          <h1>Catalog</h1>
          <nav className="tabs" aria-label="Kinds">
            {KINDS.map((one) => (
              <Link
                key={one}
                href={addressWith("/catalog", { kind: one, owned })}
                aria-current={one === kind && "page"}
              >
                {sentence(one.toUpperCase())}
              </Link>
            ))}
          </nav>
          <select
            className="push"
            aria-label="Whose"
            value={owned ?? ""}
            disabled={kind === "secrets" || kind === "webhooks"}
            onChange={(event) => setParameters({ owned: event.target.value || null })}
          >
            <option value="">Anyone's</option>
            <option value="true">Yours</option>
            <option value="false">Others'</option>
          </select>
          {adding && (
            <Opens className="primary" dialog={adding[1]}>
              <Plus /> {adding[0]}
            </Opens>
          )}
        </div>
        {wasEmpty.current && (kind === "tools" || kind === "services") && <FirstReply />}
        {SECTIONS[kind](owned ? owned === "true" : null)}
        {kind === "tools" && <MemoryModel />}
      </main>
    </Dialogs>
  );
}
