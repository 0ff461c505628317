const JWT = /eyJ[\w-]+\.[\w-]+\.[\w-]+/;

/** The token in pasted text: a bare one, an Authorization header or a sign-in link. */
export function findToken(text: string): string | null {
  // A terminal may have broken the token over several lines.
  return JWT.exec(text.replace(/[\r\n]/g, ""))?.[0] ?? null;
}

/** The user that a token names. It is for display: only the server checks the signature. */
export function userOf(token: string): string | null {
  const { sub } = claimsOf(token);
  return typeof sub === "string" ? sub : null;
}

/** Also for display. Only the server knows which claim holds the scopes, so any may. */
export function mayBeAdmin(token: string): boolean {
  return /(?<![a-z])admin[ "]/i.test(JSON.stringify({ ...claimsOf(token), sub: null }));
}

function claimsOf(token: string): Record<string, unknown> {
  try {
    const payload = (token.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/");
    const bytes = Uint8Array.from(atob(payload), (character) => character.charCodeAt(0));
    return JSON.parse(new TextDecoder().decode(bytes)) ?? {};
  } catch {
    return {};
  }
}
