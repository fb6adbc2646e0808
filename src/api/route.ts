import type { Reply } from '../http/reply.js';
import type { Request } from '../http/request.js';

export type Scope = 'upload' | 'read' | 'delete' | 'admin';

export interface Caller {
  /** The token's `sub`. */
  readonly owner: string;
  readonly scopes: ReadonlySet<string>;
}

export interface Call {
  readonly request: Request;
  /** The values of the route's `{name}` parts, decoded. */
  readonly params: Readonly<Record<string, string>>;
  /** Still percent-encoded, and without the `?`. */
  readonly query: string;
  /** Where clients reach this node, such as `https://files.example`, with no final slash. */
  readonly baseUrl: string;
}

interface MethodAndPath {
  readonly method: 'GET' | 'HEAD' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'OPTIONS';
  /**
   * As in the OpenAPI file. `{name}` is one segment, except that `{id}` is a file id, slashes and all, and so
   * comes last.
   */
  readonly path: string;
}

/** A handler refuses by throwing a `Refusal`. Clients see the message of an `ExplainedRefusal` only. */
export type Route =
  | (MethodAndPath & { readonly scope: Scope; handle(call: Call, caller: Caller): Promise<Reply> })
  /** Needs no bearer token: it is public, or its URL is signed. */
  | (MethodAndPath & {
      readonly scope: 'none';
      /** For a route that reads a body: the owner whose upload limit it counts towards. @throws Refusal */
      ownerOf?(call: Call): string;
      handle(call: Call): Promise<Reply>;
    });
