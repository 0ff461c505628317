import { GraphiQL } from "graphiql";
import { useEffect, useMemo } from "react";
import { Account } from "../session/Account";
import { SignIn } from "../session/SignIn";
import { useSession } from "../session/session";
import { ExactVariables } from "./ExactVariables";
import { ExampleIds } from "./ExampleIds";
import { EXAMPLES } from "./examples";
import { createTransport } from "./transport";
import "graphiql/style.css";
import "./page.css";

export function Page() {
  const { token, refusal } = useSession();
  return (
    <>
      {token && <Editor token={token} />}
      {(!token || refusal) && <SignIn key={refusal} refusal={refusal} />}
    </>
  );
}

function Editor({ token }: { token: string }) {
  const transport = useMemo(() => createTransport(token), [token]);
  return (
    <GraphiQL
      transport={transport}
      brand={<Account token={token} />}
      defaultTabs={EXAMPLES}
      defaultEditorToolsVisibility="variables"
      showPersistHeadersSettings={false}
    >
      <MainLandmark />
      <ExampleIds />
      <ExactVariables />
    </GraphiQL>
  );
}

/** GraphiQL has none, so each of its panels' headers would count as the page's banner. */
function MainLandmark() {
  useEffect(() => {
    document.querySelector(".graphiql-body")?.setAttribute("role", "main");
    document.querySelector(".graphiql-response-header")?.setAttribute("role", "group");
  }, []);
  return null;
}
