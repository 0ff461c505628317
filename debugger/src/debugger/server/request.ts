import { post } from "../../api/http";
import type { TypedDocumentString } from "../../generated/graphql";
import { currentToken } from "../../session/session";

export type Document<Result, Variables> = TypedDocumentString<Result, Variables>;

/** What the server refused with, in its own words. */
export class ServerError extends Error {
  readonly retryable: boolean;
  /** The path of the input that is at fault. */
  readonly field?: string | null;

  constructor(message: string, retryable: boolean, field?: string | null) {
    super(message);
    this.retryable = retryable;
    this.field = field;
  }
}

export async function request<Result, Variables extends Record<string, unknown>>(
  document: Document<Result, Variables>,
  variables: Variables,
  options: { signal?: AbortSignal; headers?: Record<string, string> } = {},
): Promise<Result> {
  const operation = { query: document.toString(), variables };
  const { result } = await post(currentToken(), operation, options).catch((error: Error) => {
    if (error.name === "AbortError") throw error;
    const unreachable = error instanceof TypeError;
    throw new ServerError(unreachable ? "The server cannot be reached." : error.message, true);
  });
  const [error] = result.errors ?? [];
  if (error) {
    const details = error.extensions?.details as
      | { retryable?: boolean; field?: string | null }
      | undefined;
    throw new ServerError(error.message, details?.retryable ?? false, details?.field);
  }
  return result.data as Result;
}

export interface Connection<Node> {
  nodes: Node[];
  pageInfo: { hasNextPage: boolean; endCursor: string | null };
}

/** Every item of a paged list. */
export async function allNodes<Node>(
  page: (after: string | null) => Promise<Connection<Node> | undefined>,
): Promise<Node[]> {
  const nodes: Node[] = [];
  let after: string | null = null;
  do {
    const found = await page(after);
    nodes.push(...(found?.nodes ?? []));
    after = found?.pageInfo.hasNextPage ? found.pageInfo.endCursor : null;
  } while (after);
  return nodes;
}
