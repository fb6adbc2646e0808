import { Readable } from 'node:stream';
import type { Endpoint } from '../endpoint.js';
import { mayBePacked } from '../file-id.js';
import type { Timeouts } from './connection.js';
import { badReply } from './errors.js';
import { encodeFile, encodeInt64, isCount, readInt64, readText, readTime } from './protocol.js';
import { EMPTY_REPLY, type ReplyFormat, RemoteServers } from './server.js';

/** What the daemon finds on its disk. */
export interface FileInfo {
  readonly size: number;
  /** Unix seconds. */
  readonly modifiedAt: number;
  /** The address of the server that took the upload. Empty for a storage id that the daemon does not know. */
  readonly source: string;
}

export interface Extent {
  readonly offset: number;
  readonly length: number;
}

/** Eight workers then take at most half of the 256 connections that older daemons allow by default. */
const POOL = { maxConnections: 16, maxWaiting: 256, maxIdleMs: 30_000 };
/** Long downloads can hold every connection, and then another member will be quicker. */
const MAX_WAIT_MS = 1000;

/** Flags from 6.15.1. Older daemons take any flag to mean "log no miss", and do nothing else with it. */
const SKIP_CRC = 1;
const LOG_NO_MISS = 2;

/** Size, time and CRC, then the source's address, which is 16 or 46 bytes wide. */
const INFO_LENGTHS = [40, 70];
const INFO_REPLY: ReplyFormat<FileInfo> = { maxBytes: Math.max(...INFO_LENGTHS), parse: parseFileInfo };

/** Reads files from storage daemons. They check no tokens, so the caller must have. */
export class StorageClient {
  readonly #servers: RemoteServers;
  /** Pings have a connection of their own, so that slow downloads cannot make a daemon look dead. */
  readonly #pinged: RemoteServers;

  constructor(timeouts: Timeouts, maxWaitMs = MAX_WAIT_MS) {
    this.#servers = new RemoteServers('storage', { ...POOL, ...timeouts, maxWaitMs });
    this.#pinged = new RemoteServers('storage', { ...POOL, ...timeouts, maxConnections: 1 });
  }

  ping(server: Endpoint): Promise<void> {
    return this.#pinged.get(server).call({ command: 'ping' }, EMPTY_REPLY);
  }

  /** From 6.02 to 6.15.0 the daemon reads the whole of an appender file to answer. */
  async info(server: Endpoint, group: string, logicName: string, signal?: AbortSignal): Promise<FileInfo> {
    const body = encodeFile(group, logicName);
    const request = { command: 'file info', body, flags: SKIP_CRC | LOG_NO_MISS } as const;
    return this.#servers.get(server).call(request, INFO_REPLY, signal);
  }

  /**
   * Resolves once the daemon has agreed to send the whole extent. The stream gives exactly those bytes or an
   * error. An extent past the end of the file is REFUSED or a BAD_REPLY, depending on the release.
   */
  async download(
    server: Endpoint,
    group: string,
    logicName: string,
    { offset, length }: Extent,
    signal?: AbortSignal,
  ): Promise<Readable> {
    if (!isCount(offset) || !isCount(length)) throw new RangeError(`no ${length} bytes lie at ${offset}`);
    // On the wire, 0 means "the rest", and newer daemons refuse any download of an empty file.
    if (length === 0) return Readable.from([], { objectMode: false });

    // Before 5.11 a daemon ignores the offset in a trunk slot and sends the wrong bytes as if all were well.
    // It does not tell its version, and slots are small, so every slot is read from its start.
    const skip = mayBePacked(logicName.slice(logicName.lastIndexOf('/') + 1)) ? offset : 0;
    const body = [encodeInt64(offset - skip), encodeInt64(skip + length), ...encodeFile(group, logicName)];
    return this.#servers.get(server).stream({ command: 'download', body }, { skip, length }, signal);
  }

  /** Requests and downloads in flight, and any made later, fail with ABORTED. */
  close(): void {
    this.#servers.close();
    this.#pinged.close();
  }
}

function parseFileInfo(body: Buffer): FileInfo {
  if (!INFO_LENGTHS.includes(body.length)) throw badReply(`no release answers with ${body.length} bytes`);
  const size = readInt64(body, 0);
  if (!isCount(size)) throw badReply(`${size} is not the size of a file`);
  return {
    size,
    modifiedAt: readTime(body, 8),
    source: readText(body, 24, body.length - 24),
  };
}
