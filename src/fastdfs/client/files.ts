import type { Readable } from 'node:stream';
import type { Content } from '../content.js';
import type { Endpoint } from '../endpoint.js';
import type { FileId } from '../file-id.js';
import type { Metadata } from '../metadata.js';
import { slaveName } from '../naming.js';
import { membersToAsk, unsure } from './absence.js';
import type { Timeouts } from './connection.js';
import { FastDfsError, hasCode } from './errors.js';
import { Payload } from './payload.js';
import type { UploadTarget } from './storage-address.js';
import { Status } from './protocol.js';
import { StorageWriter } from './storage-writer.js';
import { StorageClient, type Extent, type FileInfo } from './storage.js';
import { TrackerClient, type StorageRecord } from './tracker.js';

interface ClusterAccess extends Timeouts {
  readonly trackers: readonly Endpoint[];
  /** Where to dial in place of an address that a tracker gives. */
  readonly addressMap: ReadonlyMap<string, { readonly host: string }>;
  /** The longest extension that the daemons were built for. */
  readonly extensionLength: number;
}

interface UploadOptions {
  /** One that `usableExtension` passes. */
  readonly extension: string;
  readonly metadata?: Metadata;
}

/** A tracker offers a dead server until it has missed its heartbeats, and a full one for good. */
const MAX_TRACKER_OFFERS = 3;
const MAX_OTHER_MEMBERS = 3;
/** These errors mean that no part of the request was sent. */
const NOT_CONNECTED = ['CONNECT_FAILED', 'CONNECT_TIMEOUT'] as const;

/**
 * A cluster's files, by id. It dials only what a tracker names, and never the address in an id. NOT_FOUND always
 * means that the file is surely gone, and a failure of `Content.bytes` is a `ContentError`.
 */
export class FileClient {
  readonly #trackers: TrackerClient;
  readonly #writer: StorageWriter;
  readonly #infoClient: StorageClient;
  /** Downloads have a client of their own, because slow ones can hold every connection. */
  readonly #downloadClient: StorageClient;

  constructor(private readonly access: ClusterAccess) {
    this.#trackers = new TrackerClient(access.trackers, access);
    this.#writer = new StorageWriter(access, access.extensionLength);
    this.#infoClient = new StorageClient(access, access.networkTimeoutMs);
    this.#downloadClient = new StorageClient(access, access.networkTimeoutMs);
  }

  upload(content: Content, options: UploadOptions & { group?: string; appender?: boolean }): Promise<FileId> {
    return Payload.of(content, async (payload) => {
      let failure: unknown;
      for await (const target of this.#uploadTargets(options.group)) {
        const id = await this.#writer
          .upload(target, payload, options.extension, options.appender)
          .catch((error: unknown) => {
            if (!hasCode(error, ...NOT_CONNECTED)) throw error;
            failure ??= error;
          });
        if (id) return this.#setMetadataOrDelete(target.server, id, options.metadata);
      }
      throw failure;
    });
  }

  /** Rejects with status 17 if the name is taken. */
  uploadSlave(master: FileId, suffix: string, content: Content, options: UploadOptions): Promise<FileId> {
    return Payload.of(content, async (payload) => {
      const server = await this.#find('change', master);
      const name = slaveName(master.logicName, suffix, options.extension, this.access.extensionLength);
      await this.#askAbout(master, server, () => this.#checkSlave(server, master, name));
      const id = await this.#writer.uploadSlave(server, master, suffix, payload, options.extension);
      return this.#setMetadataOrDelete(server, id, options.metadata);
    });
  }

  /** Appends to one file must not overlap: a daemon mixes their pieces, and undoes both if one is cut short. */
  append(id: FileId, content: Content): Promise<void> {
    return Payload.of(content, async (payload) => {
      const server = await this.#find('change', id);
      await this.#checkRoom(id.group);
      // Appending nothing asks whether the daemon will refuse. See `#checkSlave`.
      await this.#askAbout(id, server, () => this.#writer.append(server, id));
      if (payload.size > 0) await this.#writer.append(server, id, payload);
    });
  }

  async delete(id: FileId): Promise<void> {
    await this.#askAbout(id, await this.#find('change', id), (server) => this.#writer.delete(server, id));
  }

  async setMetadata(id: FileId, metadata: Metadata, mode: 'replace' | 'merge'): Promise<void> {
    const server = await this.#find('change', id);
    await this.#askAbout(id, server, () => this.#writer.setMetadata(server, id, metadata, mode));
  }

  async metadata(id: FileId): Promise<Metadata> {
    const server = await this.#findFreshest(id);
    try {
      return await this.#writer.metadata(server, id);
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
      await this.#askAbout(id, server, () => this.#infoClient.info(server, id.group, id.logicName));
      return new Map();
    }
  }

  info(id: FileId): Promise<FileInfo> {
    return this.#read(id, (server) => this.#infoClient.info(server, id.group, id.logicName));
  }

  async download(id: FileId, extent: Extent): Promise<Readable> {
    const from = (server: Endpoint): Promise<Readable> =>
      this.#downloadClient.download(server, id.group, id.logicName, extent);
    try {
      return await from(await this.#find('read', id));
    } catch (error) {
      // The tracker may be wrong that this replica has caught up, or that it is alive.
      if (!hasCode(error, 'NOT_FOUND', 'CLOSED', ...NOT_CONNECTED)) throw error;
      return this.#read(id, from);
    }
  }

  close(): void {
    for (const client of [this.#trackers, this.#writer, this.#infoClient, this.#downloadClient])
      client.close();
  }

  /**
   * Asks the server that has the latest version.
   * If it is unreachable, another member is asked, unless the file can change.
   */
  async #read<T>(id: FileId, ask: (server: Endpoint) => Promise<T>): Promise<T> {
    const freshest = await this.#findFreshest(id);
    try {
      return await this.#askAbout(id, freshest, ask);
    } catch (error) {
      if (id.size === undefined || !hasCode(error, 'CLOSED', ...NOT_CONNECTED)) throw error;
      for (const server of await this.#otherMembers(id.group, 'readable', [freshest])) {
        const answer = await ask(server).catch(() => undefined);
        if (answer !== undefined) return answer;
      }
      throw error;
    }
  }

  /** Calls `ask`. A NOT_FOUND from `server` is passed on only once the file is confirmed to be gone. */
  async #askAbout<T>(id: FileId, server: Endpoint, ask: (server: Endpoint) => Promise<T>): Promise<T> {
    try {
      return await ask(server);
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) await this.#confirmGone(id, server);
      throw error;
    }
  }

  async #confirmGone(id: FileId, asked: Endpoint): Promise<void> {
    const source = String(id.source);
    if (asked.hosts.includes(this.#mappedHost(source))) return;
    const listed = await this.#trackers.storages(id.group).catch((error: unknown) => {
      throw hasCode(error, 'NOT_FOUND') ? unknownGroup(id.group) : error;
    });
    const isSource = (member: StorageRecord): boolean =>
      member.id === source || this.#mappedHost(member.host) === this.#mappedHost(source);
    for (const member of membersToAsk(id, listed, isSource)) {
      const server = this.#endpointOf(member);
      if (isSame(server, asked)) continue;
      const info = await this.#infoClient.info(server, id.group, id.logicName).catch((error: unknown) => {
        if (!hasCode(error, 'NOT_FOUND')) throw error;
      });
      if (info) throw unsure('it has not yet reached the server that the trackers name for it');
    }
  }

  /**
   * Checks first what the daemon would refuse, since after a refusal
   * it reads content as requests (see hidden-requests.ts).
   */
  async #checkSlave(server: Endpoint, { group, logicName }: FileId, slave: string): Promise<void> {
    await this.#infoClient.info(server, group, logicName);
    try {
      await this.#infoClient.info(server, group, slave);
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) return;
      throw error;
    }
    throw new FastDfsError('REFUSED', `${group}/${slave} exists already`, { status: Status.EXISTS });
  }

  /**
   * Asks the trackers whether the group has room. A daemon lets appends use its reserved space, and after a failed
   * write it reads the rest of the content as requests.
   */
  async #checkRoom(group: string): Promise<void> {
    await this.#trackers.whereToStore(group).catch((error: unknown) => {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
    });
  }

  /** Sets a new file's metadata. If that fails, the file is deleted. */
  async #setMetadataOrDelete(server: Endpoint, id: FileId, metadata?: Metadata): Promise<FileId> {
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

  /** The trackers' offers, and then the group's other members, since a tracker may be set to offer only one. */
  async *#uploadTargets(group?: string): AsyncIterable<UploadTarget> {
    const tried: Endpoint[] = [];
    let target!: UploadTarget;
    for (let offers = 0; offers < MAX_TRACKER_OFFERS; offers++) {
      target = await this.#uploadTarget(group);
      if (tried.some((server) => isSame(server, target.server))) continue;
      tried.push(target.server);
      yield target;
    }
    for (const server of await this.#otherMembers(target.group, 'writable', tried))
      yield { ...target, server };
  }

  /** Empty if the trackers cannot say, so that the caller reports the failure that it already has. */
  async #otherMembers(
    group: string,
    ability: 'readable' | 'writable',
    tried: Endpoint[],
  ): Promise<Endpoint[]> {
    return (await this.#trackers.storages(group).catch(() => []))
      .filter((member) => member.state === 'ACTIVE' && member[ability])
      .map((member) => this.#endpointOf(member))
      .filter((server) => !tried.some((other) => isSame(server, other)))
      .slice(0, MAX_OTHER_MEMBERS);
  }

  async #uploadTarget(group?: string): Promise<UploadTarget> {
    const target = await this.#trackers.whereToStore(group).catch((error: unknown) => {
      throw hasCode(error, 'NOT_FOUND')
        ? new NoServerError(`takes uploads${group ? ` for ${group}` : ''}`)
        : error;
    });
    return { ...target, server: this.#mapped(target.server) };
  }

  /**
   * The server that takes changes, which alone is sure to have the latest write.
   * For a read-only group, any readable server.
   */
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
      throw isKnown ? new NoServerError(`can ${purpose} files of ${group}`) : unknownGroup(group);
    }
  }

  /** A port in the map is an HTTP port, so the daemon's stays. */
  #mapped({ hosts, port }: Endpoint): Endpoint {
    return { hosts: hosts.map((host) => this.#mappedHost(host)), port };
  }

  #mappedHost(host: string): string {
    return this.access.addressMap.get(host)?.host ?? host;
  }

  #endpointOf({ host, port }: StorageRecord): Endpoint {
    return this.#mapped({ hosts: [host], port });
  }
}

function isSame(one: Endpoint, other: Endpoint): boolean {
  return one.port === other.port && one.hosts[0] === other.hosts[0];
}

/** A tracker that has restarted without its data knows a group only once a member has reported to it. */
function unknownGroup(group: string): FastDfsError {
  return unsure(`the trackers know no group ${group}`);
}

class NoServerError extends FastDfsError {
  constructor(ability: string) {
    super('REFUSED', `the trackers know no active storage server that ${ability}`);
  }
}
