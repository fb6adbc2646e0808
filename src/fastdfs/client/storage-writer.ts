import type { Endpoint } from '../endpoint.js';
import { parseFileId, STOCK_EXTENSION_LENGTH, type FileId } from '../file-id.js';
import { decodeMetadata, encodeMetadata, type Metadata } from '../metadata.js';
import { MAX_SUFFIX_BYTES } from '../naming.js';
import type { Timeouts } from './connection.js';
import { badReply, hasCode } from './errors.js';
import type { Payload } from './payload.js';
import type { UploadTarget } from './storage-address.js';
import {
  encodeFile,
  encodeInt64,
  encodeRequest,
  encodeText,
  GROUP_BYTES,
  readText,
  Status,
  type Request,
} from './protocol.js';
import { EMPTY_REPLY, type ReplyFormat, RemoteServers } from './server.js';

const QUICK_POOL = { maxConnections: 4, maxWaiting: 1024, maxIdleMs: 30_000 };
/** Each upload that waits holds its first batch in memory. */
const STREAMING_POOL = { maxConnections: 32, maxWaiting: 64, maxIdleMs: 5000 };

const MAX_ID_REPLY_BYTES = GROUP_BYTES + 128;
/** After appending nothing, a daemon forgets to reset its length, and sends a body as long as the request's. */
const APPEND_REPLY: ReplyFormat<void> = { ...EMPTY_REPLY, maxBytes: 256 };
/** Other clients' merges can grow it past what one request may set. */
const METADATA_REPLY: ReplyFormat<Metadata> = { maxBytes: 1024 * 1024, parse: decodeMetadata };

/** Changes files on storage daemons, and keeps their metadata. No change is ever sent twice. */
export class StorageWriter {
  readonly #quick: RemoteServers;
  /** Uploads that go at their sender's pace have connections of their own, so that they hold up nothing else. */
  readonly #streaming: RemoteServers;

  constructor(
    timeouts: Timeouts,
    private readonly extensionLength = STOCK_EXTENSION_LENGTH,
  ) {
    this.#quick = new RemoteServers('storage', { ...QUICK_POOL, ...timeouts });
    this.#streaming = new RemoteServers('storage', { ...STREAMING_POOL, ...timeouts });
  }

  upload(target: UploadTarget, payload: Payload, extension: string, appender = false): Promise<FileId> {
    const body = [Buffer.of(target.storeIndex), encodeInt64(payload.size), this.#encodeExtension(extension)];
    return this.#create(target.server, { command: appender ? 'upload appender' : 'upload', body }, payload);
  }

  uploadSlave(
    server: Endpoint,
    master: FileId,
    suffix: string,
    payload: Payload,
    extension: string,
  ): Promise<FileId> {
    const name = Buffer.from(master.logicName);
    const ending = [encodeText(suffix, MAX_SUFFIX_BYTES, 'a suffix'), this.#encodeExtension(extension)];
    const body = [encodeInt64(name.length), encodeInt64(payload.size), ...ending, name];
    return this.#create(server, { command: 'upload slave', body }, payload);
  }

  append(server: Endpoint, id: FileId, payload?: Payload): Promise<void> {
    const name = Buffer.from(id.logicName);
    const body = [encodeInt64(name.length), encodeInt64(payload?.size ?? 0), name];
    return this.#send(server, { command: 'append', body }, APPEND_REPLY, payload);
  }

  delete(server: Endpoint, { group, logicName }: FileId): Promise<void> {
    return this.#send(server, { command: 'delete', body: encodeFile(group, logicName) }, EMPTY_REPLY);
  }

  /** NOT_FOUND means no such file, or no metadata. */
  metadata(server: Endpoint, { group, logicName }: FileId): Promise<Metadata> {
    return this.#quick
      .get(server)
      .call({ command: 'get metadata', body: encodeFile(group, logicName) }, METADATA_REPLY);
  }

  setMetadata(server: Endpoint, id: FileId, metadata: Metadata, mode: 'replace' | 'merge'): Promise<void> {
    const bytes = encodeMetadata(metadata);
    const lengths = [id.logicName.length, bytes.length].map(encodeInt64);
    const body = [
      ...lengths,
      Buffer.from(mode === 'merge' ? 'M' : 'O'),
      ...encodeFile(id.group, id.logicName),
      bytes,
    ];
    return this.#send(server, { command: 'set metadata', body }, EMPTY_REPLY);
  }

  /** Requests in flight, and any made later, fail with ABORTED. */
  close(): void {
    this.#quick.close();
    this.#streaming.close();
  }

  #encodeExtension(extension: string): Buffer {
    return encodeText(extension, this.extensionLength, 'an extension');
  }

  async #create(server: Endpoint, request: Request, payload: Payload): Promise<FileId> {
    const parse = (body: Buffer): FileId => parseNewId(body, this.extensionLength);
    try {
      return await this.#send(server, request, { maxBytes: MAX_ID_REPLY_BYTES, parse }, payload);
    } catch (error) {
      // This is all that a daemon says to an extension field of another width than its own.
      if (hasCode(error, 'REFUSED') && error.status === Status.INVALID)
        error.message += `; check that edge.extension_length, now ${this.extensionLength}, is what the daemon was built with`;
      throw error;
    }
  }

  async #send<Result>(
    server: Endpoint,
    request: Request,
    format: ReplyFormat<Result>,
    payload?: Payload,
  ): Promise<Result> {
    const isQuick = payload?.isQuickAfter(encodeRequest(request)) ?? true;
    const servers = isQuick ? this.#quick : this.#streaming;
    try {
      return await servers.get(server).change(request, format, payload);
    } catch (error) {
      if (payload || !hasCode(error, 'CONNECT_FAILED')) throw error;
      // A large upload may have taken the daemon's last connection, and its metadata must still follow it.
      return this.#streaming.get(server).change(request, format);
    }
  }
}

function parseNewId(body: Buffer, extensionLength: number): FileId {
  try {
    return parseFileId(`${readText(body, 0, GROUP_BYTES)}/${body.toString('latin1', GROUP_BYTES)}`, {
      datedPaths: true,
      extensionLength,
    });
  } catch {
    throw badReply('the reply is not a file id');
  }
}
