const JWT = /eyJ[\w-]+\.[\w-]+\.[\w-]+/;

/** The token in pasted text: a bare one, an Authorization header or a sign-in link. */
export function findToken(text: string): string | null {
  // A terminal may have broken the token over several lines.
  return JWT.exec(text.replace(/[\r\n]/g, ""))?.[0] ?? null;
}

/** The user that a token names. It is for display: only the server checks the signature. */
export function userOf(token: string): string | null {
  try {
    const payload = (token.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/");
    const bytes = Uint8Array.from(atob(payload), (character) => character.charCodeAt(0));
    const { sub } = JSON.parse(new TextDecoder().decode(bytes));
    return typeof sub === "string" ? sub : null;
  } catch {
    return null;
  }
}
