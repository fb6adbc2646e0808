import { Command } from 'commander';
import { storagesOf } from '../cluster/monitor/survey.js';
import { loadClusterRules } from '../config/load.js';
import { TrackerClient, type GroupRecord, type StorageRecord } from '../fastdfs/client/tracker.js';
import { messageOf } from '../util/errors.js';
import { formatHostPort } from '../util/host.js';
import { unixSeconds } from '../util/time.js';
import { formatTable } from './table.js';
import { configFileFor, configOption, UsageError } from './usage.js';

interface StatusOptions {
  readonly config?: string;
  readonly tracker?: string;
  readonly json?: boolean;
}

type GroupStatus = GroupRecord & { readonly members: readonly StorageRecord[] };

export function statusCommand(): Command {
  return new Command('status')
    .description("show the cluster's groups and members, as the trackers see them")
    .addOption(configOption())
    .option('--tracker <address>', 'HOST[:PORT], instead of the tracker_server of a file')
    .option('--json', 'print JSON instead of a table')
    .addHelpText('after', '\nAny FastDFS file that names a tracker will do, client.conf too.')
    .action(status);
}

async function status({ config, tracker, json }: StatusOptions): Promise<void> {
  const file = tracker ? config : configFileFor(config);
  const rules = loadClusterRules({ file, env: process.env, overrides: { tracker_server: tracker } });
  if (rules.trackers.length === 0)
    throw new UsageError('there is no tracker to ask: set tracker_server, or give --tracker');

  const client = new TrackerClient(rules.trackers, rules);
  const groups: GroupStatus[] = [];
  try {
    for (const group of await client.groups())
      groups.push({ ...group, members: await storagesOf(client, group.name) });
  } catch (error) {
    throw new UsageError(`no tracker answered: ${messageOf(error)}`);
  } finally {
    client.close();
  }
  console.log(
    json
      ? JSON.stringify({ groups }, null, 2)
      : groups.map(describe).join('\n\n') || 'The trackers know no group.',
  );
}

function describe({ name, members, freeMb, totalMb }: GroupStatus): string {
  const active = members.filter(({ state }) => state === 'ACTIVE').length;
  const rows = members.map((member) => [
    formatHostPort(member.host, member.port || undefined),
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
  return `${name}: ${active} of ${members.length} active, ${space(freeMb)} free of ${space(totalMb)}\n${table}`;
}

function space(megabytes: number): string {
  if (megabytes < 1024) return `${megabytes} MB`;
  return megabytes < 1024 ** 2
    ? `${(megabytes / 1024).toFixed(1)} GB`
    : `${(megabytes / 1024 ** 2).toFixed(1)} TB`;
}

function ago(time: number): string {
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
