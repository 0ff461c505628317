import { QueryClientProvider } from "@tanstack/react-query";
import { useEffect, useRef } from "react";
import { Route, Switch } from "wouter";
import { SignIn } from "../../session/SignIn";
import { useSession } from "../../session/session";
import { userOf } from "../../session/token";
import { CatalogPage } from "../catalog/CatalogPage";
import { DeadLettersPage } from "../catalog/DeadLettersPage";
import { ChatPage } from "../chat/ChatPage";
import { ChatsPage } from "../chat/ChatsPage";
import { ComparePage } from "../compare/ComparePage";
import { drafts } from "../parts/drafts";
import { RunPage } from "../run/RunPage";
import { cache, refresh } from "../server/cache";
import { SweepPage } from "../sweeps/SweepPage";
import { SweepsPage } from "../sweeps/SweepsPage";
import { WorkflowsPage } from "../workflows/WorkflowsPage";

export function App() {
  const { token, refusal } = useSession();
  const user = token && userOf(token);
  const shownFor = useRef(user);
  if (shownFor.current !== user) {
    shownFor.current = user;
    cache.clear();
    drafts.clear();
  }
  useEffect(() => {
    if (token) void refresh();
  }, [token]);

  // The page stays beneath the sign-in dialog, so an edit outlasts the token it was begun with.
  return (
    <QueryClientProvider client={cache}>
      {token && (
        <Switch key={user}>
          <Route path="/workflows/:id/compare">
            {({ id }) => <ComparePage key={id} id={id} />}
          </Route>
          <Route path="/workflows/:id">{({ id }) => <RunPage key={id} id={id} />}</Route>
          <Route path="/sweeps/:id">{({ id }) => <SweepPage key={id} id={id} />}</Route>
          <Route path="/sweeps" component={SweepsPage} />
          <Route path="/chats/:id">{({ id }) => <ChatPage key={id} id={id} />}</Route>
          <Route path="/chats" component={ChatsPage} />
          <Route path="/catalog" component={CatalogPage} />
          <Route path="/dead-letters" component={DeadLettersPage} />
          <Route>
            <WorkflowsPage />
          </Route>
        </Switch>
      )}
      {(!token || refusal) && <SignIn key={refusal} refusal={refusal} />}
    </QueryClientProvider>
  );
}
