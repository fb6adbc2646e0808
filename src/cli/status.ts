import { Command, Option } from 'commander';
import { storagesOf } from '../cluster/monitor/discovery.js';
import type { ClusterRules } from '../config/config.js';
import { loadClusterRules } from '../config/load.js';
import { TrackerClient } from '../fastdfs/client/tracker.js';
import { messageOf } from '../util/errors.js';
import { removeMember } from './status/remove-member.js';
import { describeGroup, type GroupStatus } from './status/report.js';
import { configFileFor, configOption, UsageError } from './usage.js';

interface StatusOptions {
  readonly config?: string;
  readonly tracker?: string;
  readonly json?: boolean;
  readonly remove?: string;
  readonly group?: string;
  readonly yes?: boolean;
}

export function statusCommand(): Command {
  return new Command('status')
    .description(
      "show the cluster's groups and members, as the trackers see them, or remove a retired member",
    )
    .addOption(configOption())
    .option('--tracker <address>', 'HOST[:PORT], instead of the tracker_server of a file')
    .option('--json', 'print JSON instead of a table')
    .addOption(
      new Option(
        '--remove <member>',
        'remove a stopped member from every tracker: its ADDRESS or ID',
      ).conflicts('json'),
    )
    .option('--group <name>', 'with --remove: the group, if the member is listed in several')
    .option('-y, --yes', 'with --remove: do not ask for confirmation')
    .addHelpText(
      'after',
      '\nAny FastDFS file that names a tracker will do, client.conf too. For --remove it has to name every tracker.',
    )
    .action(status);
}

async function status({ config, tracker, json, remove, group, yes = false }: StatusOptions): Promise<void> {
  if (remove === undefined && (group !== undefined || yes))
    throw new UsageError('--group and --yes go with --remove');
  const file = tracker ? config : configFileFor(config);
  const rules = loadClusterRules({ file, env: process.env, overrides: { tracker_server: tracker } });
  if (rules.trackers.length === 0)
    throw new UsageError('there is no tracker to ask: set tracker_server, or give --tracker');

  if (remove === undefined) return show(rules, json);
  if (tracker)
    console.error(
      `Only ${tracker} is asked. If the cluster has more trackers, give -c a file that names them all.`,
    );
  return removeMember(rules, { member: remove, group, isConfirmed: yes });
}

async function show(rules: ClusterRules, json = false): Promise<void> {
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
      : groups.map(describeGroup).join('\n\n') || 'The trackers know no group.',
  );
}
