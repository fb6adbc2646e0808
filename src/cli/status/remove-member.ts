// Removes a retired member. Each tracker keeps a list of its own, so every one is asked first, and then told.
import { storagesOf } from '../../cluster/monitor/discovery.js';
import type { ClusterRules } from '../../config/config.js';
import { hasCode } from '../../fastdfs/client/errors.js';
import { Status } from '../../fastdfs/client/protocol.js';
import { isRetired } from '../../fastdfs/client/records.js';
import { TrackerClient, type StorageRecord, type StorageState } from '../../fastdfs/client/tracker.js';
import { formatEndpoint, splitEndpoint, type Endpoint } from '../../fastdfs/endpoint.js';
import { messageOf } from '../../util/errors.js';
import { confirm, hasTerminal } from '../confirm.js';
import { formatTable } from '../table.js';
import { UsageError } from '../usage.js';
import { addressOf, ago } from './report.js';

interface Removal {
  /** A storage id, or an address with or without its port. */
  readonly member: string;
  readonly group: string | undefined;
  readonly isConfirmed: boolean;
}

/** What one tracker says of one member. */
interface Listing {
  readonly tracker: Endpoint;
  readonly group: string;
  readonly record: StorageRecord;
  readonly hasActivePeer: boolean;
}

/** A tracker refuses to remove a member in these states. */
const IN_SERVICE: readonly StorageState[] = ['ACTIVE', 'ONLINE', 'RECOVERY'];
/** EALREADY on Linux, and on FreeBSD and macOS. */
const ALREADY_DELETED = [114, 37];
const UNCHANGED = 'Nothing was changed.';

export async function removeMember(rules: ClusterRules, removal: Removal): Promise<void> {
  let listings = await findRemovable(rules, removal);
  if (listings.length > 0 && !removal.isConfirmed) {
    const { group, record } = listings[0]!;
    const question = `Remove ${nameOf(record)} from ${group}?`;
    if (!hasTerminal())
      throw new UsageError(
        `there is no terminal to confirm on. To remove ${nameOf(record)} from ${group}, add --yes`,
      );
    console.error(describeRemoval(listings));
    if (!(await confirm(question))) throw new UsageError(`not confirmed. ${UNCHANGED}`);
    // The member may have come back while the question waited.
    listings = await findRemovable(rules, { ...removal, member: record.id, group });
  }
  if (listings.length === 0) return console.log(`${removal.member} has already been removed.`);

  const client = new TrackerClient(rules.trackers, rules);
  const results = await Promise.all(listings.map((listing) => removeAt(client, listing)));
  client.close();
  const failures = results.filter((isRemoved) => !isRemoved).length;
  if (failures > 0)
    throw new UsageError(
      `${failures} of ${listings.length} trackers may still list the member. Fix the cause, and run this again`,
    );
}

/** The listings that are still to be removed. @throws UsageError unless all of them can be. */
async function findRemovable(rules: ClusterRules, { member, group }: Removal): Promise<Listing[]> {
  const listings = (await askEveryTracker(rules)).filter(
    (listing) => (group === undefined || listing.group === group) && isNamedBy(listing.record, member),
  );
  if (listings.length === 0) {
    const where = group === undefined ? '' : ` in ${group}`;
    throw new UsageError(
      `no tracker lists ${member}${where}. Give an ADDRESS or ID that "fdfs-edge status" shows`,
    );
  }

  const remaining = listings.filter(({ record }) => !isRetired(record.state));
  const members = new Set(remaining.map(({ group, record }) => `--remove ${record.id} --group ${group}`));
  if (members.size > 1)
    throw new UsageError(
      `${member} names ${members.size} members. Choose one:\n  ${[...members].join('\n  ')}`,
    );

  const busy = remaining.find(({ record }) => IN_SERVICE.includes(record.state));
  if (busy) {
    throw new UsageError(
      `tracker ${formatEndpoint(busy.tracker)} lists ${nameOf(busy.record)} as ${busy.record.state}, and trackers do not ` +
        `remove a member that is in service. ${UNCHANGED}\n${adviceFor(busy.record.state)}`,
    );
  }
  return remaining;
}

function adviceFor(state: StorageState): string {
  return state === 'RECOVERY'
    ? 'It is refilling a disk, and stays in RECOVERY even if it is stopped. Let it finish, then stop it.'
    : 'Stop its fdfs_storaged, and wait until "fdfs-edge status" shows it as OFFLINE.';
}

async function askEveryTracker(rules: ClusterRules): Promise<Listing[]> {
  const answers = await Promise.allSettled(rules.trackers.map((tracker) => listingsOf(tracker, rules)));
  const failures = answers.flatMap((answer) =>
    answer.status === 'rejected' ? messageOf(answer.reason) : [],
  );
  if (failures.length > 0) {
    throw new UsageError(
      `every tracker has to answer, since one that is left out would keep the member. ${UNCHANGED}\n  ${failures.join('\n  ')}`,
    );
  }
  return answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
}

async function listingsOf(tracker: Endpoint, rules: ClusterRules): Promise<Listing[]> {
  const client = new TrackerClient([tracker], rules);
  try {
    const listings: Listing[] = [];
    for (const { name: group } of await client.groups()) {
      const records = await storagesOf(client, group);
      const hasActivePeer = records.some(({ state }) => state === 'ACTIVE');
      listings.push(...records.map((record) => ({ tracker, group, record, hasActivePeer })));
    }
    return listings;
  } finally {
    client.close();
  }
}

function isNamedBy({ id, host, port }: StorageRecord, name: string): boolean {
  const address = splitEndpoint(name);
  return id === name || (address?.hosts.join() === host && (address.port ?? port) === port);
}

function nameOf(record: StorageRecord): string {
  return record.id === record.host ? addressOf(record) : `${addressOf(record)} (id ${record.id})`;
}

function describeRemoval(listings: readonly Listing[]): string {
  const { group } = listings[0]!;
  const rows = listings.map(({ tracker, record }) => [
    formatEndpoint(tracker),
    record.state,
    ago(record.lastHeartbeatAt),
  ]);
  const lines = [
    formatTable([['TRACKER', 'LISTS IT AS', 'HEARTBEAT'], ...rows]),
    'No file is deleted, but the group stops replicating to this member.',
    'Any file that only this member holds stays out of reach.',
  ];
  // Trackers remove a member that is joining, and keep it in that state whether or not it is running.
  if (listings.some(({ record }) => record.state !== 'OFFLINE'))
    lines.push('Warning: it is not OFFLINE, so it may be running. Stop its fdfs_storaged first.');
  if (!listings.some(({ hasActivePeer }) => hasActivePeer))
    lines.push(
      `Warning: no other member of ${group} is ACTIVE, so this one may hold the only copy of its files.`,
    );
  return lines.join('\n');
}

/** Prints the tracker's answer, and says whether the member is now gone from its list. */
async function removeAt(client: TrackerClient, { tracker, group, record }: Listing): Promise<boolean> {
  const name = `tracker ${formatEndpoint(tracker)}`;
  try {
    await client.deleteStorage(tracker, group, record.id);
  } catch (error) {
    // The other members pass a removal on, and may have reached this tracker first.
    const isGone =
      hasCode(error, 'NOT_FOUND') || (hasCode(error, 'REFUSED') && ALREADY_DELETED.includes(error.status!));
    if (!isGone) {
      const isBusy = hasCode(error, 'REFUSED') && error.status === Status.BUSY;
      console.error(
        isBusy ? `${name} refused: the member has just come back into service` : messageOf(error),
      );
      return false;
    }
  }
  console.log(`${name}: removed ${nameOf(record)} from ${group}`);
  return true;
}
