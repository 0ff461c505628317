// The server writes the way from this page to the first, so it is followed before the page moves.
const root = new URL(document.documentElement.dataset.root ?? "/", location.href);

/** The path that Branchline is under, by a proxy or a mount, with no last slash. Often empty. */
export const ROOT = root.pathname.replace(/\/+/g, "/").replace(/\/$/, "");

// A browser looks for the icon again at each new address, where a relative one would miss.
for (const icon of document.querySelectorAll<HTMLLinkElement>("link[rel=icon]")) {
  icon.setAttribute("href", icon.href);
}
