import { FastDfsError, type FastDfsErrorCode } from '../../fastdfs/client/errors.js';
import type { FileInfo, StorageClient } from '../../fastdfs/client/storage.js';
import { firstAddressOf, type Endpoint } from '../../fastdfs/endpoint.js';
import type { FileId } from '../../fastdfs/file-id.js';
import type { Semaphore } from '../../util/semaphore.js';
import { atMost } from '../../util/time.js';
import type { Member } from '../members.js';
import { PeerResponse } from './peer-response.js';
import { sliceOf, type PeerRequest, type Route, type WantedBytes } from './route.js';
import { RouteError, type RouteOutcome } from './route-error.js';

const OUTCOMES: Record<FastDfsErrorCode, RouteOutcome> = {
  CONNECT_FAILED: 'failed',
  CONNECT_TIMEOUT: 'timeout',
  TIMEOUT: 'timeout',
  CLOSED: 'failed',
  BAD_REPLY: 'unusable',
  NOT_FOUND: 'missing',
  UNSURE: 'unusable',
  REFUSED: 'unusable',
  BUSY: 'skipped',
  ABORTED: 'skipped',
};

/**
 * A daemon allows few connections. So a file is read in pieces, and no connection is held while a slow visitor reads.
 */
const PIECE_BYTES = 256 * 1024;
/** The client reads a trunk slot from its start for every piece, so a slot has only a few. */
const MAX_SLOT_PIECES = 8;

/** Downloads in progress queue for half of a daemon's connections, so that some are left for new requests. */
export const MAX_ACTIVE_PIECES = 8;

export function daemonRouteName(daemon: Endpoint): string {
  return `daemon ${firstAddressOf(daemon)}`;
}

/** A member's storage daemon. It checks no tokens. */
export class DaemonRoute implements Route {
  readonly servedFrom = 'daemon';
  readonly name: string;

  constructor(
    readonly member: Member,
    private readonly client: StorageClient,
    private readonly pieceQueue: Semaphore,
  ) {
    this.name = daemonRouteName(member.daemon);
  }

  fetch({ id }: PeerRequest, wanted: WantedBytes): PeerResponse {
    return new DaemonResponse(this.client, this.member.daemon, id, wanted, this.pieceQueue);
  }

  async probe(_: string | undefined, timeoutMs: number): Promise<void> {
    const answered = this.client.ping(this.member.daemon).then(() => true);
    if (!(await atMost(timeoutMs, answered))) throw new Error(`no answer in ${timeoutMs} ms`);
  }
}

class DaemonResponse extends PeerResponse {
  readonly #abort = new AbortController();
  #onResume: (() => void) | undefined;

  constructor(
    private readonly client: StorageClient,
    private readonly daemon: Endpoint,
    private readonly id: FileId,
    wanted: WantedBytes,
    pieceQueue: Semaphore,
  ) {
    super();
    this.#download(wanted, pieceQueue).catch((error: Error) =>
      this.fail(error instanceof FastDfsError ? new RouteError(OUTCOMES[error.code], error.message) : error),
    );
  }

  protected resume(): void {
    this.#onResume?.();
  }

  protected disconnect(): void {
    this.#abort.abort();
    this.resume();
  }

  async #download(wanted: WantedBytes, pieceQueue: Semaphore): Promise<void> {
    const { client, daemon, id } = this;
    const { signal } = this.#abort;
    const { size, modifiedAt }: FileInfo = await client.info(daemon, id.group, id.logicName, signal);
    const slice = sliceOf(wanted, size);
    const ignoresRange = id.slot !== undefined && slice.offset > 0;
    this.begin({ size, modifiedAt, admitsDamage: false, cacheControl: undefined, ignoresRange, slice });

    const pieceBytes = Math.max(PIECE_BYTES, id.slot ? Math.ceil(size / MAX_SLOT_PIECES) : 0);
    const end = slice.offset + slice.length;
    for (let offset = slice.offset; offset < end; offset += pieceBytes) {
      if (this.isFull && !this.isOver) await new Promise<void>((resolve) => (this.#onResume = resolve));
      if (this.isOver) return;
      const piece = { offset, length: Math.min(pieceBytes, end - offset) };
      const read = async (): Promise<void> => {
        for await (const chunk of await client.download(daemon, id.group, id.logicName, piece, signal))
          this.push(chunk as Buffer);
      };
      await (offset === slice.offset ? read() : pieceQueue.run(read, signal));
    }
    this.end();
  }
}
