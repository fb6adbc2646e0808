import { StacklessError } from '../../util/errors.js';

export type RouteOutcome =
  | 'missing'
  /** The peer refused the visitor. The module also answers a miss this way. */
  | 'denied'
  /** An answer that is not the file, such as the module's fail picture. */
  | 'unusable'
  /** A copy that is not what its id says. */
  | 'damaged'
  /** After `failed` or `timeout`, the route is probed. */
  | 'failed'
  | 'timeout'
  /** This node was too busy to ask, or no longer needed the answer. */
  | 'skipped';

export class RouteError extends StacklessError {
  constructor(
    readonly outcome: RouteOutcome,
    message: string,
  ) {
    super(message);
  }
}

/** A route that did not give the file. */
export interface Failure<Route = { readonly name: string }> {
  readonly route: Route;
  readonly error: RouteError;
}

export function describeFailures(failures: readonly Failure[]): string {
  return failures.map(({ route, error }) => `${route.name}: ${error.message}`).join('; ');
}
