import fs from 'node:fs';
import path from 'node:path';
import type { Command } from 'commander';
import { ContentError, type Content } from '../../fastdfs/content.js';
import { isGroupName, likelyExtensionLength } from '../../fastdfs/file-id.js';
import { metadataFault, type Metadata } from '../../fastdfs/metadata.js';
import { usableExtension } from '../../fastdfs/naming.js';
import { failure, toStdout } from '../output.js';
import { UsageError } from '../usage.js';
import { readId, transferCommand, withCluster, type ClusterOptions } from './cluster.js';
import { withProgress } from './progress.js';

const READ_BYTES = 1024 * 1024;

interface UploadOptions extends ClusterOptions {
  readonly group?: string;
  readonly appender?: boolean;
  readonly meta?: string[];
}

export function uploadCommand(): Command {
  return transferCommand('upload')
    .description('upload files to FastDFS, and print their ids')
    .argument('<file...>')
    .option('--group <name>', "the group to store in (default: the tracker's choice)")
    .option('--appender', 'make files that can be appended to')
    .option('--meta <name=value>', 'metadata for each file; may repeat', (pair, pairs: string[] = []) => [
      ...pairs,
      pair,
    ])
    .action(upload);
}

export function appendCommand(): Command {
  return transferCommand('append')
    .description('append files to an appender file in FastDFS')
    .argument('<id>', 'an id that "upload --appender" gave, or its URL')
    .argument('<file...>')
    .action(append);
}

function upload(files: string[], options: UploadOptions): Promise<void> {
  const { group, appender } = options;
  if (group !== undefined && !isGroupName(group))
    throw new UsageError('--group takes 1 to 16 of A-Z a-z 0-9 _ -');
  const metadata = readMetadata(options.meta ?? []);
  return withCluster(options, (client, extensionLength) =>
    sendEach(files, async (content, file) => {
      const extension = extensionOf(file, extensionLength);
      const id = await client.upload(content, { extension, metadata, group, appender });
      await toStdout(`${id.text}\n`).catch((error: unknown) => {
        throw failure(`it is stored as ${id.text}, but that cannot be printed`, error);
      });
    }),
  );
}

function append(argument: string, files: string[], options: ClusterOptions): Promise<void> {
  return withCluster(options, (client, extensionLength) => {
    const id = readId(argument, extensionLength);
    if (id.kind !== 'appender') {
      const likely = likelyExtensionLength(id);
      const advice = likely
        ? `if the daemons were rebuilt, set edge.extension_length = ${likely}`
        : '"upload --appender" makes one';
      throw failure(id.text, `it is not an appender file; ${advice}`);
    }
    return sendEach(files, (content) =>
      client.append(id, content).catch((error: unknown) => {
        throw error instanceof ContentError ? error : failure(`appending to ${id.text}`, error);
      }),
    );
  });
}

/** Checks them all first, and stops at a failure, so that the nth id printed is always the nth file's. */
async function sendEach(
  files: string[],
  send: (content: Content, file: string) => Promise<void>,
): Promise<void> {
  files.forEach(sizeOf);
  for (const file of files) {
    const size = sizeOf(file);
    const bytes = withProgress(
      fs.createReadStream(file, { highWaterMark: READ_BYTES }),
      path.basename(file),
      size,
    );
    await send({ size, bytes }, file).catch((error: unknown) => {
      throw failure(
        file,
        error instanceof ContentError ? (error.cause ?? 'its size changed while it was being read') : error,
      );
    });
  }
}

function sizeOf(file: string): number {
  try {
    const stats = fs.statSync(file);
    if (stats.isDirectory()) throw new Error('it is a directory');
    if (!stats.isFile()) throw new Error('it is not a plain file, and FastDFS must be told the size first');
    fs.accessSync(file, fs.constants.R_OK);
    return stats.size;
  } catch (error) {
    throw failure(file, error);
  }
}

/** As FastDFS's tools do, it keeps two parts if they fit, as in `tar.gz`. */
function extensionOf(file: string, extensionLength: number): string {
  const parts = path.basename(file).split('.').slice(1);
  return (
    usableExtension(parts.slice(-2).join('.'), extensionLength) ||
    usableExtension(parts.at(-1) ?? '', extensionLength)
  );
}

function readMetadata(pairs: readonly string[]): Metadata {
  const metadata = new Map<string, string>();
  for (const pair of pairs) {
    const at = pair.indexOf('=');
    if (at < 0) throw new UsageError('--meta takes NAME=VALUE');
    metadata.set(pair.slice(0, at), pair.slice(at + 1));
  }
  const fault = metadataFault(metadata);
  if (fault) throw new UsageError(fault);
  return metadata;
}
