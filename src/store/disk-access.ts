// Finds out which calls a store path's kernel and file system offer.
import fs from 'node:fs';
import { isUnsupported } from '../native/errno.js';
import type { FileCalls } from '../native/file-calls.js';
import { atMost } from '../util/time.js';

/**
 * How a call reaches the disk. `nowait` runs on the event loop and fails rather than wait. `timed` runs there
 * too, and may wait, so it moves to threads while it is slow. `threads` never runs on the event loop.
 */
type AccessMode = 'nowait' | 'timed' | 'threads';

export interface DiskAccess {
  readonly opens: AccessMode;
  readonly reads: AccessMode;
  readonly sendfile: boolean;
}

export const ON_THREADS: DiskAccess = { opens: 'threads', reads: 'threads', sendfile: false };

// `StoreLayout` follows symlinks itself, to keep them inside the store. A FIFO must not hang the open.
export const OPEN_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK;

/** ext4, XFS, Btrfs, F2FS, ZFS, overlay and tmpfs. On NFS or FUSE, even a cached path is opened over the network. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0x2fc12fc1, 0x794c7630, 0x01021994];

/** A daemon makes 65,536 directories, and a new store has no file in any. */
const MAX_ENTRIES_SEARCHED = 2000;
const HANG_MS = 2000;

/** Tries each call on a file that is open as `fd`. None of this waits for the disk on the event loop. */
export async function probeAccess(path: string, fd: number, calls: FileCalls): Promise<DiskAccess> {
  const opens = await probeOpens(path, calls);
  const sendfile = !isUnsupported(await calls.pageIn(fd, 0, 1));
  const reads = opens === 'threads' ? opens : modeOf(calls.readCached(fd, Buffer.alloc(1), 0, 1, 0));
  return { opens, reads, sendfile };
}

/** `path` may be a directory. */
export async function probeOpens(path: string, calls: FileCalls): Promise<AccessMode> {
  if (!LOCAL_FILE_SYSTEMS.includes((await fs.promises.statfs(path)).type)) return 'threads';
  const opened = calls.openCached(path, OPEN_FLAGS);
  if (opened >= 0) calls.close(opened);
  return modeOf(opened);
}

function modeOf(result: number): AccessMode {
  return isUnsupported(result) ? 'timed' : 'nowait';
}

export function describeAccess({ opens, reads, sendfile }: DiskAccess): string {
  const sends = sendfile ? 'sendfile' : 'copies, without sendfile';
  if (opens === 'threads') return `opens and reads on threads, as its file system may be remote; ${sends}`;
  return [
    opens === 'nowait' ? 'opens by openat2' : 'timed opens, without openat2',
    reads === 'nowait' ? 'reads by preadv2' : 'timed reads, without preadv2',
    sends,
  ].join('; ');
}

/** Says how a store path will be read, for the log and for `check`. It never rejects, and answers within 2 s. */
export async function describeStorePath(storePath: string, calls: FileCalls): Promise<string> {
  const probing = probeSample(`${storePath}/data`, calls).then(
    (access) => (access ? describeAccess(access) : 'no file to try yet; the first request will tell'),
    () => 'no file could be tried; the first request will tell',
  );
  return `store path ${storePath}: ${(await atMost(HANG_MS, probing)) ?? 'the disk is slow to answer'}`;
}

async function probeSample(data: string, calls: FileCalls): Promise<DiskAccess | undefined> {
  const path = await findFile(data, { entries: MAX_ENTRIES_SEARCHED });
  if (path === undefined) return undefined;
  const file = await fs.promises.open(path, OPEN_FLAGS);
  return probeAccess(path, file.fd, calls).finally(() => file.close());
}

/** A daemon fills its directories in order, so the search starts with the lowest. */
async function findFile(directory: string, budget: { entries: number }): Promise<string | undefined> {
  const below: string[] = [];
  for await (const entry of await fs.promises.opendir(directory)) {
    if (entry.isFile()) return `${directory}/${entry.name}`;
    if (--budget.entries < 0) return undefined;
    if (entry.isDirectory()) below.push(`${directory}/${entry.name}`);
  }
  for (const next of below.sort()) {
    const found = await findFile(next, budget);
    if (found !== undefined || budget.entries < 0) return found;
  }
  return undefined;
}
