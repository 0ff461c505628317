import { useEffect, useState } from "react";
import { subscriptionClient } from "../../api/socket";
import { AlternativeTextDocument, type AlternativeTextSubscription } from "../../generated/graphql";
import { useSession } from "../../session/session";
import { Markdown } from "../parts/Markdown";

/** The text so far. If its socket breaks, the whole still comes with the page's next refresh. */
export function Streamed({
  conversationId,
  alternativeId,
}: {
  conversationId: string;
  alternativeId: string;
}) {
  const { token } = useSession();
  const [text, setText] = useState("");
  useEffect(() => {
    if (!token) return;
    let received = "";
    return subscriptionClient(token).subscribe<AlternativeTextSubscription>(
      { query: AlternativeTextDocument.toString(), variables: { conversationId, alternativeId } },
      {
        next({ data }) {
          const chunk = data?.alternativeText;
          if (!chunk) return;
          received = (chunk.restart ? "" : received) + chunk.text;
          setText(received);
        },
        error() {},
        complete() {},
      },
    );
  }, [token, conversationId, alternativeId]);
  return <Markdown text={text || "…"} isGrowing />;
}
