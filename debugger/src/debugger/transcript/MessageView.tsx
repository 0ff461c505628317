import {
  Bot,
  Braces,
  CornerDownRight,
  type LucideIcon,
  MessageSquare,
  Settings2,
  TriangleAlert,
  User,
  Wrench,
} from "lucide-react";
import { useState } from "react";
import {
  LongMessageDocument,
  type ShownMessageFragment,
  StoredMessageDocument,
} from "../../generated/graphql";
import { EditButton } from "../actions/Editable";
import { Loaded, Problem } from "../parts/Feedback";
import { pretty } from "../parts/json";
import { counted } from "../parts/words";
import { useRead } from "../server/cache";
import { type Links, PartView, shownAs } from "./PartView";
import type { Point } from "./reading";

const SPEAKERS = new Map<string, [LucideIcon, string, string]>([
  ["system", [Settings2, "System", "grey"]],
  ["user", [User, "User", "blue"]],
  ["assistant", [Bot, "Assistant", "green"]],
  ["tool", [Wrench, "Tool", "violet"]],
  ["result", [CornerDownRight, "Returned", "grey"]],
  ["unknown", [TriangleAlert, "Not a message", "amber"]],
]);

export function Speaker({ kind }: { kind: string }) {
  const [Icon, word, tone] = SPEAKERS.get(kind) ?? [MessageSquare, kind, "grey"];
  return (
    <b className={`speaker row toned ${tone}`}>
      <Icon /> <bdi className="clipped">{word}</bdi>
    </b>
  );
}

interface Props {
  point: Point;
  message: ShownMessageFragment;
  links: Links;
}

export function MessageView({ point, message, links }: Props) {
  const [isRaw, setRaw] = useState(false);
  const [isLong, setLong] = useState(false);
  const which = { ...point, offset: message.index };
  const long = useRead(LongMessageDocument, which, { enabled: isLong, smooth: true });
  const parts = (isLong && long.data?.branch?.transcript?.messages[0]?.parts) || message.parts;
  const omitted = message.partCount - parts.length;
  const isCut = parts.some((one) => one.omittedCharacters || one.result?.omittedCharacters);
  const { role, name, call } = message;
  const texts = parts.filter(({ kind }) => kind === "TEXT" || kind === "DATA");
  const only = texts.length === 1 ? texts[0] : undefined;

  return (
    <div className={`message ${SPEAKERS.has(role) ? role : ""}`}>
      <header className="row">
        <Speaker kind={role} />
        {name && <bdi className="muted clipped">{name}</bdi>}
        <span className="row push controls">
          {call !== null && (
            <button type="button" className="quiet" onClick={() => links.choose(call)}>
              Show its call
            </button>
          )}
          {only && !isRaw && <EditButton {...shownAs("the message", only, links)} />}
          <button
            type="button"
            className="quiet"
            aria-pressed={isRaw}
            onClick={() => setRaw(!isRaw)}
          >
            <Braces /> JSON
          </button>
        </span>
      </header>
      {isRaw ? (
        <Stored which={which} />
      ) : (
        <>
          {parts.map((part, index) => (
            <PartView
              // biome-ignore lint/suspicious/noArrayIndexKey: parts never change places
              key={index}
              part={part}
              message={message}
              hasEdit={part !== only}
              links={links}
            />
          ))}
          {parts.length === 0 && <p className="muted">It is empty.</p>}
          {omitted > 0 && <p className="muted">{counted(omitted, "more part")} not shown.</p>}
          {(isCut || omitted > 0) && !isLong && (
            <button type="button" className="link" onClick={() => setLong(true)}>
              Load more of this message
            </button>
          )}
          <Problem error={long.error} retry={() => long.refetch()} />
        </>
      )}
    </div>
  );
}

function Stored({ which }: { which: Point & { offset: number } }) {
  return (
    <Loaded query={useRead(StoredMessageDocument, which, { smooth: true })}>
      {({ branch }) => {
        const stored = [branch?.transcript?.messages[0]?.stored].flat();
        return <pre className="stored">{stored.map(pretty).join("\n\n")}</pre>;
      }}
    </Loaded>
  );
}
