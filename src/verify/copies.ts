import type { Member, Members } from '../cluster/members.js';
import type { Timeouts } from '../fastdfs/client/connection.js';
import { hasCode } from '../fastdfs/client/errors.js';
import { StorageClient } from '../fastdfs/client/storage.js';
import { crcMatches } from '../fastdfs/crc.js';
import { firstAddressOf } from '../fastdfs/endpoint.js';
import type { FileId } from '../fastdfs/file-id.js';
import { messageOf } from '../util/errors.js';
import type { Copy } from './findings.js';

/** A member that has timed out is left alone for this long, or each finding would wait for it again. */
const RETRY_AFTER_MS = 300_000;

/** Downloads a file from the daemons of the other members, to see whose copy is good. */
export class CopyChecker {
  readonly #client: StorageClient;
  readonly #silent = new Map<string, { readonly reason: string; readonly until: number }>();

  constructor(
    private readonly members: Members,
    timeouts: Timeouts,
  ) {
    this.#client = new StorageClient(timeouts, timeouts.networkTimeoutMs);
  }

  /** Undefined for an appender or a slave, of which no copy can be told to be good. */
  async copiesOf(id: FileId): Promise<Copy[] | undefined> {
    const { size } = id;
    if (size === undefined) return undefined;
    const others = this.members.of(id.group).filter(({ isSelf }) => !isSelf);
    return Promise.all(others.map((member) => this.#copyAt(member, id, size)));
  }

  close(): void {
    this.#client.close();
  }

  async #copyAt({ daemon }: Member, id: FileId, size: number): Promise<Copy> {
    const member = firstAddressOf(daemon);
    const silence = this.#silent.get(member);
    if (silence && performance.now() < silence.until)
      return { member, state: 'unknown', reason: silence.reason };
    try {
      return { member, state: (await this.#isGood(daemon, id, size)) ? 'good' : 'damaged' };
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) return { member, state: 'missing' };
      const reason = messageOf(error);
      if (hasCode(error, 'CONNECT_TIMEOUT', 'TIMEOUT'))
        this.#silent.set(member, { reason, until: performance.now() + RETRY_AFTER_MS });
      return { member, state: 'unknown', reason };
    }
  }

  async #isGood(
    daemon: Member['daemon'],
    { group, logicName, crc32 }: FileId,
    size: number,
  ): Promise<boolean> {
    const client = this.#client;
    async function* content(): AsyncIterable<Buffer> {
      yield* await client.download(daemon, group, logicName, { offset: 0, length: size });
    }
    // A daemon may answer this from the name alone, so the size is only a first check.
    return (await client.info(daemon, group, logicName)).size === size && crcMatches(crc32, content);
  }
}
