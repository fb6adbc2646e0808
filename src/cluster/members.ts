import type { Config, PeerAddress } from '../config/config.js';
import { isRetired, type StorageRecord, type StorageState } from '../fastdfs/client/records.js';
import type { Endpoint } from '../fastdfs/endpoint.js';
import type { NodeState } from './node-state.js';

/** A storage server that this node may dial, or this node itself. */
export interface Member {
  /** Unique within its group. */
  readonly key: string;
  readonly storageId?: number;
  /** Every address and name that it goes by. */
  readonly aliases: ReadonlySet<string>;
  /** Where it serves HTTP, after `edge.address_map`. */
  readonly http: readonly PeerAddress[];
  readonly daemon: Endpoint;
  /** What the trackers say, if they list it. */
  readonly state?: StorageState;
  /** Whether it may be asked for a file of which it is not the source. */
  readonly isReplica: boolean;
  readonly isSelf: boolean;
  readonly isOnThisHost: boolean;
  /** Whether another daemon of its group has the same address, as FastDFS allows from 6.16. */
  readonly sharesAddress: boolean;
}

export function isListedAsDown({ state }: Member): boolean {
  return state === 'OFFLINE' || state === 'NONE';
}

/** A server as one list gives it. */
interface Listing {
  readonly storageId?: number;
  readonly addresses: readonly PeerAddress[];
  readonly daemonPort?: number;
  readonly readable?: boolean;
  readonly record?: StorageRecord;
  readonly isConfigured?: boolean;
}

/** Who belongs to each group, from the trackers, `storage_ids.conf` and `edge.peers`. Nobody else is ever dialled. */
export class Members {
  readonly #byGroup = new Map<string, readonly Member[]>();
  /** On a gateway, `edge.peers` belong to no group of its own, so they are the members of every unknown group. */
  readonly #ofUnknownGroup: readonly Member[];
  readonly #ownHosts: ReadonlySet<string>;
  readonly #ownPorts: readonly number[];

  constructor(
    private readonly config: Config,
    readonly state: NodeState,
  ) {
    const tcp = config.listen.filter((address) => 'port' in address);
    this.#ownHosts = new Set([
      ...state.interfaces,
      ...tcp.flatMap(({ host }) => (host ? this.#namesOf(host) : [])),
    ]);
    this.#ownPorts = tcp.map(({ port }) => port);

    const { storageIds: fromFile } = config.cluster;
    const storageIds = state.view?.storageIds.length ? state.view.storageIds : fromFile;
    const names = [...config.groups.map(({ name }) => name), ...storageIds.map(({ group }) => group)];
    for (const group of new Set([...names, ...(state.view?.groups.keys() ?? [])])) {
      const own = config.groups.find(({ name }) => name === group);
      const listings: Listing[] = [
        ...storageIds
          .filter((line) => line.group === group)
          .map(({ id, hosts, port, readable }) => ({
            storageId: id,
            addresses: hosts.map((host) => ({ host })),
            daemonPort: port,
            readable,
          })),
        ...(state.view?.groups.get(group) ?? []).map(listingOf),
        ...(own ? config.cluster.peers.map(configuredListing) : []),
      ];
      const port = own?.storagePort ?? config.cluster.storagePort;
      const members = this.#sameServers(listings).map((same) => this.#member(same, port, own !== undefined));
      const present = members.filter((member) => !isRetired(member.state));
      this.#byGroup.set(group, markSharedAddresses(present, own?.storagePort));
    }
    const { peers, storagePort } = config.cluster;
    this.#ofUnknownGroup =
      config.groups.length > 0
        ? []
        : peers.map((peer) => this.#member([configuredListing(peer)], storagePort, false));
  }

  /** False while the trackers, which would know more, have never answered. */
  get areKnown(): boolean {
    return this.state.view !== undefined || this.config.cluster.trackers.length === 0;
  }

  get syncDelaySeconds(): number {
    const { parametersFromTracker, syncDelaySeconds } = this.config.cluster;
    return (parametersFromTracker ? this.state.view?.syncDelaySeconds : undefined) ?? syncDelaySeconds;
  }

  get groups(): string[] {
    return [...this.#byGroup.keys()];
  }

  of(group: string): readonly Member[] {
    return this.#byGroup.get(group) ?? this.#ofUnknownGroup;
  }

  /** The member that an id names as its source. If this node shares that address, it is the other member. */
  sourceOf(group: string, source: string | number): Member | undefined {
    const members = this.of(group);
    if (typeof source === 'number') return members.find(({ storageId }) => storageId === source);
    const mapped = this.config.cluster.addressMap.get(source);
    const member =
      members.find(
        ({ aliases, isSelf, sharesAddress }) => aliases.has(source) && !(isSelf && sharesAddress),
      ) ?? members.find(({ aliases }) => aliases.has(source));
    if (member || !mapped) return member;
    const renumbered = members.find(
      ({ aliases, http }) => aliases.has(mapped.host) || http.some(({ host }) => host === mapped.host),
    );
    return renumbered && mapped.port
      ? { ...renumbered, http: [mapped], isSelf: this.#isSelf(mapped), isOnThisHost: this.#isOwnHost(mapped) }
      : renumbered;
  }

  isSelf(group: string, source: string | number): boolean {
    const member = this.sourceOf(group, source);
    if (member || typeof source === 'number') return member?.isSelf ?? false;
    return this.#ownHosts.has(source) || this.#isSelf(this.#mapped({ host: source }));
  }

  /** This node as a member of one of its groups. */
  self(group: string): Member | undefined {
    const candidates = this.of(group).filter(({ isSelf }) => isSelf);
    return candidates.find(({ state }) => state === 'ACTIVE') ?? candidates[0];
  }

  /** Brings together the listings of each server. */
  #sameServers(listings: readonly Listing[]): Listing[][] {
    const servers: Listing[][] = [];
    const hostsOf = ({ addresses }: Listing): string[] =>
      addresses.flatMap(({ host }) => this.#namesOf(host));
    const areSame = (a: Listing, b: Listing): boolean =>
      a.storageId !== undefined && b.storageId !== undefined
        ? a.storageId === b.storageId
        : !(a.isConfigured && b.isConfigured) &&
          !(a.record && b.record && a.record.port !== b.record.port) &&
          hostsOf(a).some((host) => hostsOf(b).includes(host));
    for (const listing of listings) {
      const server = servers.find((same) => same.every((other) => areSame(other, listing)));
      if (server) server.push(listing);
      else servers.push([listing]);
    }
    return servers;
  }

  #member(listings: readonly Listing[], defaultPort: number, isOwnGroup: boolean): Member {
    const record = listings.find((listing) => listing.record)?.record;
    const isConfigured = listings.find((listing) => listing.isConfigured);
    // The operator's own entry may carry an HTTP port, and a line of storage_ids.conf has both addresses.
    const http = (isConfigured ?? listings[0]!).addresses.map((address) => this.#mapped(address));
    const aliases = listings.flatMap(({ addresses }) => addresses.flatMap(({ host }) => this.#namesOf(host)));
    const presumedActive = isConfigured !== undefined || this.state.view === undefined;
    const isHere =
      http.some((address) => this.#isSelf(address)) ||
      (!isConfigured && aliases.some((host) => this.#ownHosts.has(host)));
    // Another group's server may run on this machine. Only its HTTP port then distinguishes it from this node.
    const sharesPort = http.some(
      ({ port = this.config.cluster.peerPort }) => port === undefined || this.#ownPorts.includes(port),
    );
    const daemonPort = record?.port || listings[0]!.daemonPort || defaultPort;
    return {
      key: JSON.stringify([listings[0]!.storageId, http, daemonPort]),
      storageId: listings.find(({ storageId }) => storageId !== undefined)?.storageId,
      aliases: new Set(aliases),
      http,
      daemon: { hosts: http.map(({ host }) => host), port: daemonPort },
      state: record?.state,
      isReplica:
        (record ? record.state === 'ACTIVE' : presumedActive) &&
        listings.every(({ readable }) => readable !== false),
      isSelf: isHere && (isOwnGroup || sharesPort),
      isOnThisHost: http.some((address) => this.#isOwnHost(address)),
      sharesAddress: false,
    };
  }

  #mapped(address: PeerAddress): PeerAddress {
    const to = this.config.cluster.addressMap.get(address.host);
    return to ? { host: to.host, port: to.port ?? address.port } : address;
  }

  /** Another port of this machine is another server, as with containers. */
  #isSelf(address: PeerAddress): boolean {
    return this.#isOwnHost(address) && (address.port === undefined || this.#ownPorts.includes(address.port));
  }

  #isOwnHost({ host }: PeerAddress): boolean {
    return this.#namesOf(host).some((name) => this.#ownHosts.has(name));
  }

  #namesOf(host: string): string[] {
    return [host, ...(this.state.resolved.get(host) ?? [])];
  }
}

/** Marks the members that share an address. Among those, this node is the one whose daemon has `ownPort`. */
function markSharedAddresses(members: readonly Member[], ownPort: number | undefined): Member[] {
  return members.map((member) => {
    const neighbours = members.filter(
      ({ aliases, daemon }) =>
        daemon.port !== member.daemon.port && [...aliases].some((host) => member.aliases.has(host)),
    );
    if (neighbours.length === 0) return member;
    const isAnother = neighbours.some(({ isSelf, daemon }) => isSelf && daemon.port === ownPort);
    return { ...member, sharesAddress: true, isSelf: member.isSelf && !isAnother };
  });
}

function listingOf(record: StorageRecord): Listing {
  const storageId = /^\d+$/.test(record.id) ? Number(record.id) : undefined;
  return { storageId, addresses: [{ host: record.host }], readable: record.readable, record };
}

function configuredListing(peer: PeerAddress): Listing {
  return { addresses: [peer], isConfigured: true };
}
