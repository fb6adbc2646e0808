import { canonicalHost, isHost } from '../../util/host.js';
import { isPort } from '../endpoint.js';
import { isGroupName } from '../file-id.js';
import { badReply } from './errors.js';
import { isCount, readInt64, readText, readTime } from './protocol.js';

export interface GroupRecord {
  readonly name: string;
  readonly totalMb: number;
  readonly freeMb: number;
  /** 0 if the members have different ports, as 6.16 allows. */
  readonly storagePort: number;
  readonly memberCount: number;
  /** From 6.13 trackers count readers and writers apart, and this is the larger of the two. */
  readonly activeCount: number;
}

const STATES = {
  0: 'INIT',
  1: 'WAIT_SYNC',
  2: 'SYNCING',
  3: 'IP_CHANGED',
  4: 'DELETED',
  5: 'OFFLINE',
  6: 'ONLINE',
  7: 'ACTIVE',
  9: 'RECOVERY',
  99: 'NONE',
} as const;

export type StorageState = (typeof STATES)[keyof typeof STATES] | 'UNKNOWN';

/** Whether a record is only what remains of a member that was removed or has changed its address. */
export function isRetired(state: StorageState | undefined): boolean {
  return state === 'DELETED' || state === 'IP_CHANGED';
}

export interface StorageRecord {
  /** The storage id, or the address in a cluster without them. */
  readonly id: string;
  readonly host: string;
  /** 0 only if the tracker knows the port of no member of the group. */
  readonly port: number;
  readonly state: StorageState;
  /** False for `rw=write` and `rw=none`, whatever the state. */
  readonly readable: boolean;
  /** False for `rw=read` and `rw=none`. */
  readonly writable: boolean;
  readonly version: string;
  readonly totalMb: number;
  readonly freeMb: number;
  /** Unix seconds, or 0 for never. */
  readonly lastHeartbeatAt: number;
  /** It has every file that the other members took before this time. Unix seconds, or 0 for never. */
  readonly lastSyncedAt: number;
  /** Requests that clients sent to the daemon. Replication is not counted. */
  readonly uploads: RequestCount;
  readonly downloads: RequestCount;
  readonly deletes: RequestCount;
  /** `peak` is the most at one time since the daemon started. */
  readonly connections: { readonly current: number; readonly peak: number };
}

export interface RequestCount {
  readonly total: number;
  readonly succeeded: number;
}

/** The size of a record, and the offsets of the fields that we read. */
interface GroupLayout {
  readonly size: number;
  readonly memberCount: number;
}

interface StorageLayout {
  readonly size: number;
  readonly mode?: number;
  readonly id: number;
  readonly hostWidth: number;
  readonly version: number;
  readonly versionWidth: number;
  readonly port: number;
}

const GROUP_LAYOUTS: readonly GroupLayout[] = [
  { size: 105, memberCount: 41 }, // To 6.13.0
  { size: 113, memberCount: 49 }, // From 6.13.1
];

const STORAGE_LAYOUTS: readonly StorageLayout[] = [
  { size: 612, id: 1, hostWidth: 16, version: 177, versionWidth: 6, port: 247 }, // To 6.10
  { size: 642, id: 1, hostWidth: 46, version: 207, versionWidth: 6, port: 277 }, // 6.11
  { size: 644, id: 1, hostWidth: 46, version: 207, versionWidth: 8, port: 279 }, // 6.12
  { size: 509, mode: 1, id: 2, hostWidth: 46, version: 80, versionWidth: 8, port: 152 }, // 6.13.0
  { size: 517, mode: 1, id: 2, hostWidth: 46, version: 80, versionWidth: 8, port: 160 }, // From 6.13.1
  { size: 487, mode: 1, id: 2, hostWidth: 16, version: 50, versionWidth: 8, port: 130 }, // From 6.15, IPv4
];

/** From 5.05 on, every layout ends with the same block of statistics and one more byte. These are offsets in it. */
const STATISTICS = {
  size: 348,
  connections: 4,
  peakConnections: 8,
  uploads: 12,
  deletes: 92,
  downloads: 108,
  lastSyncedAt: 332,
  lastHeartbeatAt: 340,
} as const;

const STORAGE_ID = /^[!-~]+$/;
const VERSION = /^[ -~]*$/;
const ID_WIDTH = 16;
const MODE_READABLE = 4;
const MODE_WRITABLE = 2;
/** Far above FastDFS's own limit of 32, and far below what misaligned bytes read as. */
const MAX_MEMBERS = 1024;

export function parseGroups(body: Buffer): GroupRecord[] {
  return parseRecords(body, GROUP_LAYOUTS, parseGroup);
}

export function parseStorages(body: Buffer): StorageRecord[] {
  const members = parseRecords(body, STORAGE_LAYOUTS, parseStorage);
  // A tracker that has only heard of a member from the others lacks its port. Before 6.16 they all share one.
  const groupPort = members.find(({ port }) => port !== 0)?.port ?? 0;
  return members.map((member) => ({ ...member, port: member.port || groupPort }));
}

/**
 * No reply says which release sent it, and its length alone can fit two: 113 groups of 105 bytes are as long
 * as 105 groups of 113. The right layout is the one in which every record makes sense.
 */
function parseRecords<Layout extends { size: number }, Parsed>(
  body: Buffer,
  layouts: readonly Layout[],
  parse: (record: Buffer, layout: Layout) => Parsed | undefined,
): Parsed[] {
  for (const layout of layouts) {
    if (body.length % layout.size !== 0) continue;
    const records = Array.from({ length: body.length / layout.size }, (_, index) =>
      parse(body.subarray(index * layout.size, (index + 1) * layout.size), layout),
    );
    if (records.every((record) => record !== undefined)) return records;
  }
  throw badReply(`the ${body.length} bytes of the reply are not records of any known release`);
}

function parseGroup(record: Buffer, layout: GroupLayout): GroupRecord | undefined {
  const name = readText(record, 0, 17);
  const totalMb = readInt64(record, 17);
  const freeMb = readInt64(record, 25);
  const memberCount = readInt64(record, layout.memberCount);
  const port = readInt64(record, layout.memberCount + 8);
  const storagePort = port === -1 ? 0 : port;

  // 6.13.0 changed the meaning of these two fields, but not the record's size.
  // An HTTP port is always above the member count.
  const httpPortOrReaders = readInt64(record, layout.memberCount + 16);
  const activeOrWriters = readInt64(record, layout.memberCount + 24);
  const activeCount = Math.max(httpPortOrReaders > memberCount ? 0 : httpPortOrReaders, activeOrWriters);

  const makesSense =
    isGroupName(name) &&
    [totalMb, freeMb].every(Number.isSafeInteger) &&
    [memberCount, activeCount].every((count) => isCount(count) && count <= MAX_MEMBERS) &&
    (storagePort === 0 || isPort(storagePort));
  return makesSense ? { name, totalMb, freeMb, storagePort, memberCount, activeCount } : undefined;
}

function parseStorage(record: Buffer, layout: StorageLayout): StorageRecord | undefined {
  const id = readText(record, layout.id, ID_WIDTH);
  const host = canonicalHost(readText(record, layout.id + ID_WIDTH, layout.hostWidth));
  const port = readInt64(record, layout.port);
  // 6.11.0 has no room for its last digit.
  const version = readText(record, layout.version, layout.versionWidth).replace(/\.$/, '');
  // The times of joining and of starting lie between the version and the disk space.
  const totalMb = readInt64(record, layout.version + layout.versionWidth + 16);
  const freeMb = readInt64(record, layout.version + layout.versionWidth + 24);

  const makesSense =
    STORAGE_ID.test(id) &&
    isHost(host) &&
    (port === 0 || isPort(port)) &&
    VERSION.test(version) &&
    [totalMb, freeMb].every(Number.isSafeInteger);
  if (!makesSense) return undefined;

  const statistics = record.subarray(-STATISTICS.size - 1);
  const countAt = (offset: number): RequestCount => ({
    total: readInt64(statistics, offset),
    succeeded: readInt64(statistics, offset + 8),
  });
  return {
    id,
    host,
    port,
    state: STATES[record.readUInt8(0) as keyof typeof STATES] ?? 'UNKNOWN',
    readable: layout.mode === undefined || (record.readUInt8(layout.mode) & MODE_READABLE) !== 0,
    writable: layout.mode === undefined || (record.readUInt8(layout.mode) & MODE_WRITABLE) !== 0,
    version,
    totalMb,
    freeMb,
    lastSyncedAt: readTime(statistics, STATISTICS.lastSyncedAt),
    lastHeartbeatAt: readTime(statistics, STATISTICS.lastHeartbeatAt),
    uploads: countAt(STATISTICS.uploads),
    downloads: countAt(STATISTICS.downloads),
    deletes: countAt(STATISTICS.deletes),
    connections: {
      current: statistics.readInt32BE(STATISTICS.connections),
      peak: statistics.readInt32BE(STATISTICS.peakConnections),
    },
  };
}
