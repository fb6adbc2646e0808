import type { Endpoint } from '../endpoint.js';
import { parseStorageIds, type StorageId } from '../storage-ids.js';
import type { Timeouts } from './connection.js';
import { badReply, hasCode } from './errors.js';
import { Failover } from './failover.js';
import { parseStorageAddress, parseUploadTarget, type UploadTarget } from './storage-address.js';
import { encodeFile, encodeGroup, type Request, Status } from './protocol.js';
import { type GroupRecord, parseGroups, parseStorages, type StorageRecord } from './records.js';
import { EMPTY_REPLY, type RemoteServer, RemoteServers } from './server.js';

export type { GroupRecord, RequestCount, StorageRecord, StorageState } from './records.js';

interface TrackerParameters {
  /** `storage_sync_file_max_delay`. */
  readonly syncDelaySeconds?: number;
  readonly useStorageId: boolean;
}

interface StorageIdPage {
  readonly ids: StorageId[];
  readonly isLast: boolean;
}

/** The queue has room to ask about each of FastDFS's 512 groups at once. */
const POOL = { maxConnections: 1, maxWaiting: 1024, maxIdleMs: 120_000 };
/** Twice the largest buffer that a tracker has by default. */
const MAX_REPLY_BYTES = 256 * 1024;
/** 512 groups of 32. */
const MAX_STORAGE_IDS = 16_384;
/** EOPNOTSUPP on Linux, FreeBSD and macOS: how trackers before 6.11 say that they have no storage ids. */
const NOT_SUPPORTED = [95, 45, 102];

/** Asks the trackers about the cluster. Any one can answer, so a question goes to each until one does. */
export class TrackerClient {
  readonly #servers: RemoteServers;
  readonly #trackers: Failover<RemoteServer>;
  /** Trackers from before 6.11. A wrong guess costs the connection and a line in their error log. */
  readonly #wantShortIdRequest = new Set<RemoteServer>();

  constructor(trackers: readonly Endpoint[], timeouts: Timeouts) {
    this.#servers = new RemoteServers('tracker', { ...POOL, ...timeouts });
    this.#trackers = new Failover(trackers.map((tracker) => this.#servers.get(tracker)));
  }

  parameters(): Promise<TrackerParameters> {
    return this.#ask({ command: 'parameters' }, parseParameters);
  }

  /** Empty if the cluster does not use storage ids. */
  storageIds(): Promise<StorageId[]> {
    return this.#trackers.run(async (tracker) => {
      const wantsShort = this.#wantShortIdRequest.has(tracker);
      try {
        return await fetchStorageIds(tracker, wantsShort);
      } catch (error) {
        if (!hasCode(error, 'REFUSED') || error.status !== Status.INVALID) throw error;
        if (wantsShort) this.#wantShortIdRequest.delete(tracker);
        else this.#wantShortIdRequest.add(tracker);
        return fetchStorageIds(tracker, !wantsShort);
      }
    });
  }

  groups(): Promise<GroupRecord[]> {
    return this.#ask({ command: 'list groups' }, parseGroups);
  }

  /** Rejects with NOT_FOUND if no tracker that answers knows the group. */
  async storages(group: string): Promise<StorageRecord[]> {
    return this.#ask({ command: 'list storages', body: [encodeGroup(group)] }, parseStorages);
  }

  /** NOT_FOUND means no such group or no server that takes uploads, and status 28 that all are full. */
  async whereToStore(group?: string): Promise<UploadTarget> {
    if (group === undefined) return this.#ask({ command: 'where to store' }, parseUploadTarget);
    return this.#ask({ command: 'where to store in group', body: [encodeGroup(group)] }, parseUploadTarget);
  }

  /**
   * To `read`, any server that should have the file by now. To `change`, its source if that is up. Trackers do not
   * know which files exist, so NOT_FOUND means no such group or no such server.
   */
  async whereTo(purpose: 'read' | 'change', group: string, logicName: string): Promise<Endpoint> {
    return this.#ask(
      { command: `where to ${purpose}`, body: encodeFile(group, logicName) },
      parseStorageAddress,
    );
  }

  /** Asks this tracker and no other. */
  ping(tracker: Endpoint): Promise<void> {
    return this.#servers.get(tracker).call({ command: 'ping' }, EMPTY_REPLY);
  }

  /** Has this tracker, and no other, mark a member as DELETED. `id` is the one in the member's record. */
  deleteStorage(tracker: Endpoint, group: string, id: string): Promise<void> {
    const body = [encodeGroup(group), Buffer.from(id)];
    return this.#servers.get(tracker).change({ command: 'delete storage', body }, EMPTY_REPLY);
  }

  /** Requests in flight, and any made later, reject with ABORTED. */
  close(): void {
    this.#servers.close();
  }

  #ask<Result>(request: Request, parse: (body: Buffer) => Result): Promise<Result> {
    return this.#trackers.run((tracker) => tracker.call(request, { maxBytes: MAX_REPLY_BYTES, parse }));
  }
}

/** All pages come from one tracker, since another may have a different list. */
async function fetchStorageIds(tracker: RemoteServer, shortRequest: boolean): Promise<StorageId[]> {
  const ids: StorageId[] = [];
  try {
    for (;;) {
      const start = ids.length;
      const page = await tracker.call(storageIdsRequest(start, shortRequest), {
        maxBytes: MAX_REPLY_BYTES,
        parse: (body) => parseStorageIdPage(body, start),
      });
      ids.push(...page.ids);
      if (page.isLast) return ids;
    }
  } catch (error) {
    if (hasCode(error, 'REFUSED') && NOT_SUPPORTED.includes(error.status ?? 0)) return [];
    throw error;
  }
}

/** From 6.11 the index is followed by a byte that allows an empty answer. Each side refuses the other's length. */
function storageIdsRequest(start: number, short: boolean): Request {
  const index = Buffer.alloc(4);
  index.writeUInt32BE(start);
  return { command: 'storage ids', body: short ? [index] : [index, Buffer.of(1)] };
}

/** Rejects a page that makes no progress, so that paging always ends. */
function parseStorageIdPage(body: Buffer, start: number): StorageIdPage {
  if (body.length < 8) throw badReply(`the reply has only ${body.length} bytes`);
  const total = body.readUInt32BE(0);
  const count = body.readUInt32BE(4);
  const isLast = start + count === total;
  if (total > MAX_STORAGE_IDS || start + count > total || (count === 0 && !isLast)) {
    throw badReply(`a page from ${start} claims ${count} of ${total} ids`);
  }

  const { ids, problems } = parseStorageIds(body.toString('latin1', 8));
  const [problem] = problems;
  if (problem) throw badReply(`in line ${start + problem.line}, ${problem.message}`);
  if (ids.length !== count) throw badReply(`a page claims ${count} ids and has ${ids.length}`);
  return { ids, isLast };
}

function parseParameters(body: Buffer): TrackerParameters {
  const lines = body.toString('latin1').matchAll(/^(\w+)=(.*)$/gm);
  const values = new Map(Array.from(lines, ([, key, value]) => [key, value]));
  if (values.size === 0) throw badReply('the reply has no key=value line');

  const useStorageId = values.get('use_storage_id') === '1';
  const delay = values.get('storage_sync_file_max_delay');
  if (delay === undefined) return { useStorageId };
  if (!/^\d{1,10}$/.test(delay)) throw badReply('storage_sync_file_max_delay is not a number of seconds');
  return { syncDelaySeconds: Number(delay), useStorageId };
}
