import { on } from 'node:events';
import fs from 'node:fs';
import { Worker } from 'node:worker_threads';
import type { Members } from '../cluster/members.js';
import type { Config } from '../config/config.js';
import { mayBeArriving } from '../edge/resolver/plan.js';
import { parseFileId } from '../fastdfs/file-id.js';
import { unixSeconds } from '../util/time.js';
import { CopyChecker } from './copies.js';
import { noCounts, type ScanCounts, type Finding, type ScanFinding } from './findings.js';
import type { StorePath } from './walk.js';
import type { Job, Message } from './worker.js';

interface VerifyOptions {
  /** For each disk. */
  readonly bytesPerSecond: number;
  /** Whether to look for good copies on the other members. */
  readonly online: boolean;
  /** The scan waits while too many of these are unsettled, and stops if one rejects. */
  onFinding(finding: Finding): Promise<void>;
  /** `expectedEntries` is 0 until every disk has been counted. */
  readonly onProgress?: (counts: ScanCounts) => void;
}

const MAX_THREADS = 16;

/** Reads every store path of the node, all disks at once. */
export async function verifyStores(
  config: Config,
  members: Members,
  options: VerifyOptions,
): Promise<ScanCounts> {
  const { extensionLength } = config.urls;
  const copyChecker = options.online ? new CopyChecker(members, config.cluster) : undefined;
  const threads = storesByDisk(config).map((stores) => {
    const backlog = new Int32Array(new SharedArrayBuffer(4));
    const { bytesPerSecond } = options;
    const job: Job = {
      stores,
      extensionLength,
      bytesPerSecond,
      countsFirst: options.onProgress !== undefined,
      backlog,
    };
    const worker = new Worker(new URL('./worker.js', import.meta.url), {
      workerData: job,
      resourceLimits: { maxYoungGenerationSizeMb: 8 },
    });
    return { worker, backlog, counts: noCounts(), isCounted: false };
  });
  let arriving = 0;

  function total(): ScanCounts {
    const sum = { ...noCounts(), changing: arriving };
    for (const { counts } of threads)
      for (const key of Object.keys(sum) as (keyof ScanCounts)[]) sum[key] += counts[key];
    return threads.every(({ isCounted }) => isCounted) ? sum : { ...sum, expectedEntries: 0 };
  }

  async function handle({ rebuiltId, isShort, ...finding }: ScanFinding): Promise<void> {
    const text = finding.id ?? rebuiltId;
    const id = text === undefined ? undefined : parseFileId(text, { datedPaths: true, extensionLength });
    if (id && isShort && mayBeArriving(id, members, unixSeconds())) arriving++;
    else await options.onFinding({ ...finding, copies: id && (await copyChecker?.copiesOf(id)) });
  }

  async function follow(thread: (typeof threads)[number]): Promise<void> {
    for await (const [message] of on(thread.worker, 'message') as AsyncIterable<[Message]>) {
      if ('finding' in message) {
        await handle(message.finding);
        Atomics.sub(thread.backlog, 0, 1);
        Atomics.notify(thread.backlog, 0);
      } else {
        [thread.counts, thread.isCounted] = [message.counts, true];
        options.onProgress?.(total());
        if (message.isLast) return;
      }
    }
  }

  try {
    await Promise.all(threads.map(follow));
    return total();
  } finally {
    copyChecker?.close();
    await Promise.all(threads.map(({ worker }) => worker.terminate()));
  }
}

/** Store paths on one device are read one after another, since two readers would make a hard disk seek between them. */
function storesByDisk({ groups }: Config): StorePath[][] {
  const devices: (number | undefined)[] = [];
  const disks: StorePath[][] = [];
  for (const { name, storePaths } of groups) {
    for (const [index, root] of storePaths.entries()) {
      const device = deviceOf(`${root}/data`);
      if (!devices.includes(device)) devices.push(device);
      (disks[devices.indexOf(device) % MAX_THREADS] ??= []).push({ group: name, index, root });
    }
  }
  return disks;
}

function deviceOf(path: string): number | undefined {
  try {
    return fs.statSync(path).dev;
  } catch {
    return undefined; // The scan will report it.
  }
}
