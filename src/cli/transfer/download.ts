import fs from 'node:fs';
import path from 'node:path';
import type { Command } from 'commander';
import type { FileClient } from '../../fastdfs/client/files.js';
import type { FileInfo } from '../../fastdfs/client/storage.js';
import { crcMatches } from '../../fastdfs/crc.js';
import type { FileId } from '../../fastdfs/file-id.js';
import { codeOf, messageOf } from '../../util/errors.js';
import { printable, toStdout } from '../output.js';
import { UsageError } from '../usage.js';
import { forEachId, readId, transferCommand, withCluster, type ClusterOptions } from './cluster.js';
import { checkTarget, PartialFile } from './partial-file.js';
import { withProgress } from './progress.js';

interface DownloadOptions extends ClusterOptions {
  readonly output?: string;
  readonly force?: boolean;
}

export function downloadCommand(): Command {
  return transferCommand('download')
    .description('download files from FastDFS, resuming any that were interrupted')
    .argument('<id...>', 'file ids or URLs')
    .option('-o, --output <path>', 'a file, a directory, or - for stdout (default: the current directory)')
    .option('-f, --force', 'replace a file that exists')
    .action((texts: string[], options: DownloadOptions) =>
      withCluster(options, (client, extensionLength) => {
        const ids = texts.map((text) => readId(text, extensionLength));
        return download(client, ids, options);
      }),
    );
}

function download(client: FileClient, ids: readonly FileId[], options: DownloadOptions): Promise<void> {
  const { output = '.', force = false } = options;
  if (output === '-') return print(client, ids);

  const isDirectory = fs.existsSync(output) && fs.statSync(output).isDirectory();
  if (!isDirectory && (ids.length > 1 || output.endsWith(path.sep))) {
    throw new UsageError(`${printable(output)} is not a directory`);
  }
  return forEachId(ids, async (id) => {
    const target = isDirectory ? path.join(output, id.name) : output;
    await save(client, id, target, force);
    await toStdout(`${target}\n`);
  });
}

/** Stops at a failure, since what followed it would be out of place. */
async function print(client: FileClient, ids: readonly FileId[]): Promise<void> {
  let isStopped = false;
  await forEachId(ids, async (id) => {
    if (isStopped) return;
    try {
      const { size } = await client.info(id);
      const body = await client.download(id, { offset: 0, length: size });
      const chunks: AsyncIterable<Buffer> = process.stdout.isTTY ? body : withProgress(body, id.name, size);
      for await (const chunk of chunks) await toStdout(chunk);
    } catch (error) {
      isStopped = true;
      // A reader such as `head` has had enough.
      if (codeOf(error) !== 'EPIPE') throw error;
    }
  });
}

async function save(client: FileClient, id: FileId, target: string, force: boolean): Promise<void> {
  checkTarget(target, force);
  const info = await client.info(id);
  const hasCrc = id.size !== undefined;
  if (hasCrc && id.size !== info.size)
    throw new Error(
      `the stored copy has ${info.size} bytes, but its id says ${id.size}; -o - gives it unchecked`,
    );
  const partial = new PartialFile(target, id.text, hasCrc ? '' : `${info.size} ${info.modifiedAt}`);
  const kept = partial.resumeAt(info.size);
  if (kept > 0) console.error(`${printable(target)}: resuming after ${kept} of ${info.size} bytes`);

  try {
    const body = await client.download(id, { offset: kept, length: info.size - kept });
    await partial.write(kept, withProgress(body, path.basename(target), info.size, kept));
  } catch (error) {
    if (partial.resumeAt(info.size) > 0)
      throw new Error(`${messageOf(error)}; run the command again to resume`, { cause: error });
    partial.discard();
    throw error;
  }

  const isSound = hasCrc
    ? await crcMatches(id.crc32, () => partial.read())
    : isSameOrLonger(id, info, await client.info(id));
  if (isSound) return partial.finish(force);
  partial.discard();
  // The part that was kept may be the faulty one.
  if (kept > 0) return save(client, id, target, force);
  throw new Error(
    hasCrc
      ? 'the content does not have the CRC in its id; -o - gives it unchecked'
      : 'it changed during the download',
  );
}

function isSameOrLonger(id: FileId, before: FileInfo, after: FileInfo): boolean {
  if (after.size === before.size) return after.modifiedAt === before.modifiedAt;
  return id.kind === 'appender' && after.size > before.size;
}
