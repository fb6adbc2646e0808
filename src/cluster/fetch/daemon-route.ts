import { FastDfsError, type FastDfsErrorCode } from '../../fastdfs/client/errors.js';
import type { StorageClient } from '../../fastdfs/client/storage.js';
import type { Endpoint } from '../../fastdfs/endpoint.js';
import { validatorsFromId, validatorsFromStatus } from '../../store/validators.js';
import { formatHostPort } from '../../util/host.js';
import {
  RouteError,
  sliceOf,
  type Fetched,
  type Hop,
  type Route,
  type RouteOutcome,
  type Wanted,
} from './route.js';

const OUTCOMES: Record<FastDfsErrorCode, RouteOutcome> = {
  CONNECT_FAILED: 'failed',
  CONNECT_TIMEOUT: 'timeout',
  TIMEOUT: 'timeout',
  CLOSED: 'failed',
  BAD_REPLY: 'unusable',
  NOT_FOUND: 'missing',
  REFUSED: 'unusable',
  BUSY: 'skipped',
  ABORTED: 'skipped',
};

export function daemonRouteName({ hosts, port }: Endpoint): string {
  return `daemon ${formatHostPort(hosts[0]!, port)}`;
}

/** A member's storage daemon. It checks no tokens. */
export class DaemonRoute implements Route {
  readonly origin = 'daemon';
  readonly name: string;

  /** `isComplete` says that its copy cannot be one that is still arriving, so its word on the size holds. */
  constructor(
    private readonly daemon: Endpoint,
    private readonly client: StorageClient,
    private readonly isComplete: boolean,
  ) {
    this.name = daemonRouteName(daemon);
  }

  async fetch({ id }: Hop, wanted: Wanted, signal: AbortSignal): Promise<Fetched> {
    const { size, modifiedAt } = await this.client
      .info(this.daemon, id.group, id.logicName, signal)
      .catch(asRouteError);
    if (id.size !== undefined && size !== id.size && !this.isComplete) {
      throw new RouteError('unusable', `it has ${size} of ${id.size} bytes so far`);
    }
    const validators =
      size === id.size ? validatorsFromId(id) : validatorsFromStatus(id, size, modifiedAt * 1000);

    const slice = sliceOf(wanted, size);
    const body = await this.client
      .download(this.daemon, id.group, id.logicName, slice, signal)
      .catch(asRouteError);
    body.on('error', () => {}); // It may break before anyone reads it.
    return { size, ...validators, isDated: true, slice, body: chunksOf(body) };
  }
}

async function* chunksOf(body: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  try {
    yield* body;
  } catch (error) {
    asRouteError(error);
  }
}

function asRouteError(error: unknown): never {
  throw error instanceof FastDfsError ? new RouteError(OUTCOMES[error.code], error.message) : error;
}
