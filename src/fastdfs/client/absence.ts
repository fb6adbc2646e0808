// When a daemon's "not found" means that a file is gone.
import { unixSeconds } from '../../util/time.js';
import type { FileId } from '../file-id.js';
import { FastDfsError } from './errors.js';
import { isRetired, type StorageRecord } from './records.js';

/** Trackers by default take a file of this age to be on every member (`storage_sync_file_max_delay`). */
const REPLICATED_AFTER_SECONDS = 86_400;

/**
 * The members that must all lack a file before it counts as gone. Usually that is only its source, since replicas lag.
 * `lastSyncedAt` does not prove that a replica is up to date: it omits sources that the tracker has no report about.
 * @throws FastDfsError UNSURE if one of them cannot be asked.
 */
export function membersToAsk(
  { group, createdAt }: FileId,
  listed: readonly StorageRecord[],
  isSource: (member: StorageRecord) => boolean,
): StorageRecord[] {
  const members = listed.filter(({ state }) => !isRetired(state) && state !== 'NONE');
  const source = members.find(isSource);
  if (source?.state === 'ACTIVE') return [source];
  if (source) throw unsure('the server that took it is not active');
  // The source has left the group, or has yet to report to a tracker that has lost its data.
  if (unixSeconds() - createdAt < REPLICATED_AFTER_SECONDS)
    throw unsure('the trackers do not know the server that took it');
  if (members.length === 0 || members.some(({ state }) => state !== 'ACTIVE'))
    throw unsure(`not every server of ${group} is active`);
  return members;
}

export function unsure(why: string): FastDfsError {
  return new FastDfsError('UNSURE', `the file was not found, but may still exist: ${why}`);
}
