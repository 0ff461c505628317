import { CircleCheck } from "lucide-react";
import type { ReactNode } from "react";
import { Problem } from "../parts/Feedback";
import { ChatWith } from "./ChatWith";
import { Dialogs, Opens } from "./dialogs";
import { isModelType, isOwn, isPlainModel, useServices, useTools } from "./entries";
import { ServiceDialog } from "./ServiceDialog";
import { ToolDialog } from "./ToolDialog";
import { TryDialog } from "./TryDialog";
import "./catalog.css";

/** The way from an empty catalog to a model's reply. Each step is whole, so it can be left at any. */
export function FirstReply() {
  const [services, tools] = [useServices(), useTools()];
  if (!services.data || !tools.data) return <Problem error={services.error ?? tools.error} />;
  const models = tools.data.filter(isPlainModel);
  const tool = models.find(isOwn) ?? models[0];
  const providers = services.data.filter(({ type }) => isModelType(type));
  const service = providers.find(isOwn) ?? providers[0];
  const provider = tool ? (tool.service?.name ?? `Shared by ${tool.ownerId}`) : service?.name;

  return (
    <Dialogs>
      <section className="panel first-reply" aria-label="Get a first reply">
        <h2>Get a first reply from a model</h2>
        <ol>
          <Step
            title="Add a model service"
            text="OpenAI, Anthropic or a compatible server, with its key."
            done={provider}
          >
            <Opens className="primary" dialog={(close) => <ServiceDialog onClose={close} />}>
              Add a model service
            </Opens>
          </Step>
          <Step
            title="Choose a model"
            text="That makes a tool, which chats, memory and workflows can call."
            done={tool?.name}
          >
            <Opens
              className={service && "primary"}
              disabled={!service}
              dialog={(close) => <ToolDialog serviceId={service?.id} onClose={close} />}
            >
              Choose a model
            </Opens>
          </Step>
          <Step title="Talk to it" text="Each reply is a run that you can open, edit and rerun.">
            {tool && (
              <>
                <ChatWith tool={tool} className="primary" label="Start a chat" />
                <Opens dialog={(close) => <TryDialog tool={tool} onClose={close} />}>
                  Try one call
                </Opens>
              </>
            )}
          </Step>
        </ol>
      </section>
    </Dialogs>
  );
}

function Step(props: { title: string; text: string; done?: string; children: ReactNode }) {
  return (
    <li>
      <h3>{props.title}</h3>
      <p className="muted">{props.text}</p>
      <div className="row wraps">
        {props.done ? (
          <span className="row green toned">
            <CircleCheck aria-label="Done" /> <span className="clipped">{props.done}</span>
          </span>
        ) : (
          props.children
        )}
      </div>
    </li>
  );
}
