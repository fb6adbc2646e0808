import { isIP } from 'node:net';
import os from 'node:os';
import { hasCode } from '../../fastdfs/client/errors.js';
import { lookup } from '../../fastdfs/client/lookup.js';
import type { StorageRecord, TrackerClient } from '../../fastdfs/client/tracker.js';
import { canonicalHost } from '../../util/host.js';
import type { ClusterView } from '../node-state.js';

/** Asks the trackers for the whole cluster. */
export async function readView(trackers: TrackerClient): Promise<ClusterView> {
  const { syncDelaySeconds, useStorageId } = await trackers.parameters();
  const storageIds = useStorageId ? await trackers.storageIds() : [];
  const groups = new Map<string, StorageRecord[]>();
  for (const { name } of await trackers.groups()) groups.set(name, await storagesOf(trackers, name));
  return { syncDelaySeconds, storageIds, groups };
}

const KEEP_VANISHED_GROUP_MS = 600_000;

/**
 * Makes a function that adds back the groups that have recently vanished from the trackers' answer. A tracker that has
 * restarted without its data lists nobody until the daemons rejoin.
 */
export function createGroupKeeper(): (view: ClusterView) => ClusterView {
  const lastSeen = new Map<string, { at: number; members: readonly StorageRecord[] }>();
  return (view) => {
    const now = performance.now();
    const groups = new Map(view.groups);
    for (const [name, members] of groups) if (members.length > 0) lastSeen.set(name, { at: now, members });
    for (const [name, { at, members }] of lastSeen) {
      if (now - at < KEEP_VANISHED_GROUP_MS) groups.set(name, members);
      else lastSeen.delete(name);
    }
    return { ...view, groups };
  };
}

/** A group's members. It is empty if the group has been deleted since the trackers listed it. */
export function storagesOf(trackers: TrackerClient, group: string): Promise<StorageRecord[]> {
  return trackers.storages(group).catch((error: unknown) => {
    if (hasCode(error, 'NOT_FOUND')) return [];
    throw error;
  });
}

/** Resolves the host names among `hosts`. One that DNS cannot answer for keeps its `previous` addresses. */
export async function resolveNames(
  hosts: readonly string[],
  previous: ReadonlyMap<string, readonly string[]>,
): Promise<Map<string, readonly string[]>> {
  const names = [...new Set(hosts)].filter((host) => isIP(host) === 0);
  return new Map(
    await Promise.all(
      names.map(async (name) => [name, (await addressesOf(name)) ?? previous.get(name) ?? []] as const),
    ),
  );
}

function addressesOf(name: string): Promise<string[] | undefined> {
  return new Promise((resolve) => {
    lookup(name, { all: true }, (error, found) => {
      resolve(
        error || typeof found === 'string' ? undefined : found.map(({ address }) => canonicalHost(address)),
      );
    });
  });
}

export function interfaceAddresses(): string[] {
  try {
    return Object.values(os.networkInterfaces()).flatMap((list = []) =>
      list.map(({ address }) => canonicalHost(address)),
    );
  } catch {
    // A sandbox may forbid netlink sockets. The listening address still tells which node this is.
    return ['127.0.0.1', '::1'];
  }
}
