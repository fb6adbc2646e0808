// A thread that reads the store paths of one disk. Blocking calls cost a fraction of what Node's asynchronous ones do.
import { parentPort, workerData } from 'node:worker_threads';
import { noCounts, type ScanCounts, type ScanFinding } from './findings.js';
import { checkOwnFile, reportMismatches, type Mismatch } from './own-files.js';
import { waitWhile } from './read-ahead.js';
import { BLOCK_BYTES, Reader, sleep } from './reader.js';
import { unreadable, type Scan } from './scan.js';
import { checkTrunkFile, isTrunkFileName } from './trunk-files.js';
import { directoriesOf, entriesOf, sortedBatchesOf, type Directory, type StorePath } from './walk.js';

export interface Job {
  readonly stores: readonly StorePath[];
  readonly extensionLength: number;
  readonly bytesPerSecond: number;
  /** Whether to list every directory first, which gives a progress bar its end. */
  readonly countsFirst: boolean;
  /** Shared memory: how many findings the main thread has yet to deal with. */
  readonly backlog: Int32Array;
}

export type Message =
  { readonly finding: ScanFinding } | { readonly counts: ScanCounts; readonly isLast?: boolean };

const MAX_READ_BYTES = 4 * 1024 * 1024;
const MAX_BACKLOG = 64;
const PROGRESS_EVERY_MS = 100;
/** Pauses shorter than this are added together. After a slow stretch, the scan catches up by at most this much. */
const PACE_MS = 20;

const { stores, extensionLength, bytesPerSecond, countsFirst, backlog } = workerData as Job;
const counts = noCounts();
const reader = new Reader(Math.min(MAX_READ_BYTES, bytesPerSecond / 10), onRead);
const scan: Scan = { reader, extensionLength, counts, report };
let progressAt = 0;
/** When the speed limit will have allowed all that has been read. */
let allowedAt = 0;

if (countsFirst) counts.expectedEntries = countEntries();
for (const store of stores) {
  const onError = (path: string, error: unknown): void => report(unreadable(store.group, path, error));
  for (const directory of directoriesOf(store, onError)) {
    try {
      checkDirectory(directory);
    } catch (error) {
      onError(directory.path, error);
    }
  }
}
post({ counts, isLast: true });

function checkDirectory(directory: Directory): void {
  for (const batch of sortedBatchesOf(directory.path)) {
    const mismatches: Mismatch[] = [];
    for (const entry of batch) {
      if (isTrunkFileName(entry.name)) {
        checkTrunkFile(scan, directory, entry.name);
      } else {
        const mismatch = checkOwnFile(scan, directory, entry);
        if (mismatch) mismatches.push(mismatch);
      }
      counts.entries++;
    }
    reportMismatches(scan, directory, mismatches);
  }
}

function countEntries(): number {
  let count = 0;
  for (const store of stores) {
    for (const { path } of directoriesOf(store, () => {})) {
      try {
        for (const entries = entriesOf(path); !entries.next().done;) count++;
      } catch {
        // The scan itself will report it.
      }
    }
  }
  return count;
}

function onRead(bytes: number): void {
  counts.bytes += bytes;
  const now = performance.now();
  if (now - progressAt >= PROGRESS_EVERY_MS) {
    progressAt = now;
    post({ counts });
  }
  allowedAt = Math.max(allowedAt, now - PACE_MS) + (1000 * Math.max(bytes, BLOCK_BYTES)) / bytesPerSecond;
  if (allowedAt - now > PACE_MS) sleep(allowedAt - now);
}

/** Waits while the main thread is behind, so that a slow member or reader of the output cannot fill memory. */
function report(finding: ScanFinding): void {
  Atomics.add(backlog, 0, 1);
  post({ finding });
  waitWhile(backlog, MAX_BACKLOG);
}

function post(message: Message): void {
  parentPort!.postMessage(message);
}
