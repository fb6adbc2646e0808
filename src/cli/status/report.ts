import { isRetired } from '../../fastdfs/client/records.js';
import type { GroupRecord, RequestCount, StorageRecord } from '../../fastdfs/client/tracker.js';
import { formatHostPort } from '../../util/host.js';
import { unixSeconds } from '../../util/time.js';
import { formatTable } from '../table.js';

export type GroupStatus = GroupRecord & { readonly members: readonly StorageRecord[] };

export function describeGroup({ name, members, freeMb, totalMb }: GroupStatus): string {
  const active = members.filter(({ state }) => state === 'ACTIVE').length;
  // A tracker goes on listing a removed member until it restarts.
  const total = members.filter(({ state }) => !isRetired(state)).length;
  const rows = members.map((member) => [
    addressOf(member),
    member.id === member.host ? '-' : member.id,
    member.readable ? member.state : `${member.state}, no reads`,
    member.version || '-',
    space(member.freeMb),
    space(member.totalMb),
    ago(member.lastHeartbeatAt),
    ago(member.lastSyncedAt),
  ]);
  const table = formatTable([
    ['ADDRESS', 'ID', 'STATE', 'VERSION', 'FREE', 'TOTAL', 'HEARTBEAT', 'SYNCED TO'],
    ...rows,
  ]);
  return `${name}: ${active} of ${total} active, ${space(freeMb)} free of ${space(totalMb)}\n${table}\n\n${trafficTable(members)}`;
}

function trafficTable(members: readonly StorageRecord[]): string {
  const rows = members.map((member) => [
    addressOf(member),
    ...[member.uploads, member.downloads, member.deletes].map(requests),
    `${member.connections.current} (peak ${member.connections.peak})`,
  ]);
  return formatTable([['ADDRESS', 'UPLOADS', 'DOWNLOADS', 'DELETES', 'CONNECTIONS'], ...rows]);
}

function requests({ total, succeeded }: RequestCount): string {
  return total > succeeded ? `${succeeded} (+${total - succeeded} failed)` : String(succeeded);
}

export function addressOf({ host, port }: StorageRecord): string {
  return formatHostPort(host, port || undefined);
}

function space(megabytes: number): string {
  if (megabytes < 1024) return `${megabytes} MB`;
  return megabytes < 1024 ** 2
    ? `${(megabytes / 1024).toFixed(1)} GB`
    : `${(megabytes / 1024 ** 2).toFixed(1)} TB`;
}

export function ago(time: number): string {
  if (time === 0) return 'never';
  const seconds = Math.max(0, unixSeconds() - time);
  const [length, unit] = (
    [
      [86_400, 'd'],
      [3600, 'h'],
      [60, 'min'],
    ] as const
  ).find(([length]) => seconds >= 2 * length) ?? [1, 's'];
  return `${Math.floor(seconds / length)} ${unit} ago`;
}
