import type { Readable } from 'node:stream';
import type { Content } from '../content.js';
import type { Endpoint } from '../endpoint.js';
import type { FileId } from '../file-id.js';
import type { Metadata } from '../metadata.js';
import { slaveName } from '../naming.js';
import type { Timeouts } from './connection.js';
import { FastDfsError, hasCode } from './errors.js';
import { Payload } from './payload.js';
import type { StorePlace } from './places.js';
import { Status } from './protocol.js';
import { StorageWriter } from './storage-writer.js';
import { StorageClient, type Extent, type FileInfo } from './storage.js';
import { TrackerClient } from './tracker.js';

export interface ClusterAccess extends Timeouts {
  readonly trackers: readonly Endpoint[];
  /** Where to dial in place of an address that a tracker gives. */
  readonly addressMap: ReadonlyMap<string, { readonly host: string }>;
  /** The longest extension that the daemons were built for. */
  readonly extensionLength: number;
}

export interface UploadOptions {
  /** One that `usableExtension` passes. */
  readonly extension: string;
  readonly metadata?: Metadata;
}

/** A tracker offers a dead server until it has missed its heartbeats, but takes the servers in turn. */
const MAX_PLACES_TRIED = 3;

/**
 * A cluster's files, by id. It dials only what a tracker names, and never the address in an id. NOT_FOUND always
 * means that there is no such file, and a failure of `Content.bytes` is a `ContentError`.
 */
export class FileClient {
  readonly #trackers: TrackerClient;
  readonly #writer: StorageWriter;
  readonly #asker: StorageClient;
  /** Apart from the asker, because slow downloads can hold every connection. */
  readonly #downloader: StorageClient;

  constructor(private readonly access: ClusterAccess) {
    this.#trackers = new TrackerClient(access.trackers, access);
    this.#writer = new StorageWriter(access, access.extensionLength);
    this.#asker = new StorageClient(access, access.networkTimeoutMs);
    this.#downloader = new StorageClient(access, access.networkTimeoutMs);
  }

  upload(content: Content, options: UploadOptions & { group?: string; appender?: boolean }): Promise<FileId> {
    return Payload.of(content, async (payload) => {
      for (let tried = 1; ; tried++) {
        const place = await this.#placeToStore(options.group);
        const id = await this.#writer
          .upload(place, payload, options.extension, options.appender)
          .catch((error: unknown) => {
            if (tried === MAX_PLACES_TRIED || !hasCode(error, 'CONNECT_FAILED', 'CONNECT_TIMEOUT'))
              throw error;
          });
        if (id) return this.#describe(place.server, id, options.metadata);
      }
    });
  }

  /** Rejects with status 17 if the name is taken. */
  uploadSlave(master: FileId, suffix: string, content: Content, options: UploadOptions): Promise<FileId> {
    return Payload.of(content, async (payload) => {
      const server = await this.#find('change', master);
      const name = slaveName(master.logicName, suffix, options.extension, this.access.extensionLength);
      await this.#checkSlave(server, master, name);
      const id = await this.#writer.uploadSlave(server, master, suffix, payload, options.extension);
      return this.#describe(server, id, options.metadata);
    });
  }

  /** Appends to one file must not overlap: a daemon mixes their pieces, and undoes both if one is cut short. */
  append(id: FileId, content: Content): Promise<void> {
    return Payload.of(content, async (payload) => {
      const server = await this.#find('change', id);
      await this.#checkRoom(id.group);
      // Appending nothing asks whether the daemon will refuse. See `#checkSlave`.
      await this.#writer.append(server, id);
      if (payload.size > 0) await this.#writer.append(server, id, payload);
    });
  }

  async delete(id: FileId): Promise<void> {
    await this.#writer.delete(await this.#find('change', id), id);
  }

  async setMetadata(id: FileId, metadata: Metadata, mode: 'replace' | 'merge'): Promise<void> {
    await this.#writer.setMetadata(await this.#find('change', id), id, metadata, mode);
  }

  async metadata(id: FileId): Promise<Metadata> {
    const server = await this.#findFreshest(id);
    try {
      return await this.#writer.metadata(server, id);
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
      await this.#asker.info(server, id.group, id.logicName);
      return new Map();
    }
  }

  async info(id: FileId): Promise<FileInfo> {
    return this.#asker.info(await this.#findFreshest(id), id.group, id.logicName);
  }

  async download(id: FileId, extent: Extent): Promise<Readable> {
    const from = (server: Endpoint): Promise<Readable> =>
      this.#downloader.download(server, id.group, id.logicName, extent);
    try {
      return await from(await this.#find('read', id));
    } catch (error) {
      // A tracker only reckons that a replica has caught up, and that it is alive.
      if (!hasCode(error, 'NOT_FOUND', 'CONNECT_FAILED', 'CONNECT_TIMEOUT')) throw error;
      return from(await this.#findFreshest(id));
    }
  }

  close(): void {
    for (const client of [this.#trackers, this.#writer, this.#asker, this.#downloader]) client.close();
  }

  /** A daemon reads on after a refusal (see hidden-requests.ts), so what it would refuse is found out first. */
  async #checkSlave(server: Endpoint, { group, logicName }: FileId, slave: string): Promise<void> {
    await this.#asker.info(server, group, logicName);
    try {
      await this.#asker.info(server, group, slave);
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) return;
      throw error;
    }
    throw new FastDfsError('REFUSED', `${group}/${slave} exists already`, { status: Status.EXISTS });
  }

  /** A daemon lets appends eat its reserved space, and reads on after a write that fails as after a refusal. */
  async #checkRoom(group: string): Promise<void> {
    await this.#trackers.whereToStore(group).catch((error: unknown) => {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
    });
  }

  /** Gives a new file its metadata, or takes the file back. */
  async #describe(server: Endpoint, id: FileId, metadata?: Metadata): Promise<FileId> {
    try {
      if (metadata?.size) await this.#writer.setMetadata(server, id, metadata, 'replace');
      return id;
    } catch (error) {
      await this.#writer.delete(server, id).catch(() => {
        (error as Error).message += `; ${id.text} could not be deleted, and is left behind`;
      });
      throw error;
    }
  }

  async #placeToStore(group?: string): Promise<StorePlace> {
    const place = await this.#trackers.whereToStore(group).catch((error: unknown) => {
      throw hasCode(error, 'NOT_FOUND')
        ? new NoServerError(`takes uploads${group ? ` for ${group}` : ''}`)
        : error;
    });
    return { ...place, server: this.#mapped(place.server) };
  }

  /** Replicas lag, so what was just written is sure to be only where changes go. A read-only group has no such place. */
  #findFreshest(id: FileId): Promise<Endpoint> {
    return this.#find('change', id).catch((error: unknown) => {
      if (!(error instanceof NoServerError)) throw error;
      return this.#find('read', id);
    });
  }

  async #find(purpose: 'read' | 'change', { group, logicName }: FileId): Promise<Endpoint> {
    try {
      return this.#mapped(await this.#trackers.whereTo(purpose, group, logicName));
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
      // A group whose servers are all down has not lost its files.
      const isKnown = (await this.#trackers.groups()).some(({ name }) => name === group);
      throw isKnown
        ? new NoServerError(`can ${purpose} files of ${group}`)
        : new FastDfsError('NOT_FOUND', `the trackers know no group ${group}`);
    }
  }

  /** A port in the map is an HTTP port, so the daemon's stays. */
  #mapped({ hosts, port }: Endpoint): Endpoint {
    return { hosts: hosts.map((host) => this.access.addressMap.get(host)?.host ?? host), port };
  }
}

class NoServerError extends FastDfsError {
  constructor(ability: string) {
    super('REFUSED', `the trackers know no active storage server that ${ability}`);
  }
}
