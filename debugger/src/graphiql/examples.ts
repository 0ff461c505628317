/** The tabs that GraphiQL opens with: the files of examples/, in the order of their names. */

const queries = Object.values(
  import.meta.glob<string>("./examples/*.graphql", {
    query: "?raw",
    import: "default",
    eager: true,
  }),
);

/**
 * What a variable holds until its id is known, by the variable's name.
 * An example supplies `$someId` to the others by selecting `someId: id`.
 */
export const PLACEHOLDERS = new Map(
  queries.flatMap((query) =>
    captures(query, /(\w+Id): id\b/g).map((name) => [name, `(run ${nameOf(query)} first)`]),
  ),
);

export const EXAMPLES = queries.map((query) => {
  const ids = captures(query, /\$(\w+): ID!/g).map((name) => [name, PLACEHOLDERS.get(name)]);
  return { query, variables: ids.length ? JSON.stringify(Object.fromEntries(ids), null, 2) : "" };
});

export function isExample(operationName: string | undefined): boolean {
  return queries.some((query) => nameOf(query) === operationName);
}

function nameOf(query: string): string | undefined {
  return captures(query, /^(?:query|mutation|subscription) (\w+)/gm)[0];
}

function captures(text: string, pattern: RegExp): string[] {
  return Array.from(text.matchAll(pattern), (match) => match[1] ?? "");
}
