/** Who is signed in. The token lives in sessionStorage, so it goes when the browser tab closes. */

import { useSyncExternalStore } from "react";
import { ROOT } from "../api/root";
import { findToken } from "./token";

// Servers under two prefixes of one host must not be sent each other's tokens.
const STORAGE_KEY = `branchline:token${ROOT}`;

export interface Session {
  token: string | null;
  /** Why the last token is no good. A refused token is kept, so that the page stays as it was. */
  refusal: string | null;
}

let session: Session = { token: sessionStorage.getItem(STORAGE_KEY), refusal: null };
const listeners = new Set<() => void>();

export function useSession(): Session {
  return useSyncExternalStore(subscribe, () => session);
}

/** The token to send. The debugger is on the page only while there is one. */
export function currentToken(): string {
  return session.token ?? "";
}

export function signIn(token: string): void {
  sessionStorage.setItem(STORAGE_KEY, token);
  publish({ token, refusal: null });
}

export function signOut(): void {
  sessionStorage.removeItem(STORAGE_KEY);
  publish({ token: null, refusal: null });
}

export function refuse(token: string, reason?: string): void {
  // The answer to an earlier token can arrive after the user has given a new one.
  if (token !== session.token) return;
  sessionStorage.removeItem(STORAGE_KEY);
  publish({ token, refusal: reason || "The server refused this token. It may have expired." });
}

/** Sign in from `#token=…`, now and whenever such a link is opened in this browser tab. */
export function acceptSignInLinks(): void {
  takeTokenFromAddress();
  addEventListener("hashchange", takeTokenFromAddress);
}

function takeTokenFromAddress(): void {
  const text = new URLSearchParams(location.hash.slice(1)).get("token");
  if (text === null) return;
  history.replaceState(history.state, "", location.pathname + location.search);
  const token = findToken(text);
  if (token) signIn(token);
  else publish({ ...session, refusal: "The link's token is incomplete. Copy the whole link." });
}

function publish(next: Session): void {
  session = next;
  for (const listener of listeners) listener();
}

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}
