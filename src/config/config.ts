import type { Endpoint } from '../fastdfs/endpoint.js';
import type { StorageId } from '../fastdfs/storage-ids.js';
import type { AntiSteal, JwtKey } from './link-rules.js';
import type { ApiRules } from './opt-in/api.js';
import type { S3Rules } from './opt-in/s3.js';
import type { ThumbnailRules } from './opt-in/thumbnails.js';

/**
 * Settled configuration: checked, with defaults applied and every file it names already read.
 * It is plain data, because the primary process sends it to its workers.
 */
export interface Config {
  /** Those for plain HTTP come first. */
  readonly listen: readonly ListenAddress[];
  /** Absent unless an address is for HTTPS. */
  readonly tls?: TlsIdentity;
  /** Empty when there is no admin server. */
  readonly adminListen: readonly ListenAddress[];
  readonly workers: number;
  readonly fastLane: boolean;
  readonly sendfile: boolean;
  /** The groups stored on this node. A gateway has none. */
  readonly groups: readonly Group[];
  /** For groups that are not stored here. Absent when tokens are not checked. */
  readonly antiSteal?: AntiSteal;
  /** Accepted wherever tokens are checked. The current secret comes first. */
  readonly jwtKeys: readonly JwtKey[];
  /** Host names, `*.` wildcards and `none`. Absent when any will do. */
  readonly referers?: readonly string[];
  /** Origins, or `*`. */
  readonly corsOrigins: readonly string[];
  /** `address/bits`, or `unix`. */
  readonly trustedProxies: readonly string[];
  /** Absent when any client is served. */
  readonly clients?: ClientRules;
  readonly rewrites: readonly RewriteRule[];
  readonly urls: UrlRules;
  readonly responses: ResponseRules;
  readonly cache: CacheLimits;
  readonly limits: Limits;
  readonly cluster: ClusterRules;
  readonly checkAlive: CheckAlive;
  readonly log: { readonly level: LogLevel; readonly file?: string };
  /** `file` is an absolute path, or `stdout`. */
  readonly accessLog?: { readonly file: string; readonly format: 'json' | 'combined' };
  /** `drainMs` replaces `timeoutMs` when only these workers stop and the node goes on, as in an upgrade. */
  readonly shutdown: { readonly delayMs: number; readonly timeoutMs: number; readonly drainMs: number };
  readonly pidFile?: string;
  /** Each opt-in part is absent when it is off. */
  readonly thumbnails?: ThumbnailRules;
  readonly api?: ApiRules;
  readonly s3?: S3Rules;
}

/** A TCP address, on every interface if `host` is absent, or a Unix socket. */
export type ListenAddress =
  { readonly host?: string; readonly port: number; readonly tls?: true } | { readonly path: string };

export function isTls(address: ListenAddress): boolean {
  return 'tls' in address;
}

/** The first TCP port, which is where peers are expected to serve too, unless `peerPort` is set. */
export function ownPortOf(addresses: readonly ListenAddress[]): number {
  return addresses.find((address) => 'port' in address)?.port ?? 0;
}

/** `cert` and `key` are PEM. */
export interface TlsIdentity {
  readonly cert: string;
  readonly key: string;
  /** The same in every worker, so that each can resume a session that another began. */
  readonly ticketKeys: Buffer;
}

/** Lists of `address/bits`, or `unix`. */
export interface ClientRules {
  /** Absent when all who are not denied are served. */
  readonly allow?: readonly string[];
  readonly deny: readonly string[];
}

/** `path` and `query` are percent-encoded, and have `$1` to `$9` for the pattern's groups. */
export interface RewriteRule {
  readonly pattern: RegExp;
  readonly path: string;
  readonly query: string;
}

export interface Group {
  readonly name: string;
  /** The port of this group's storage daemons. */
  readonly storagePort: number;
  /** Absolute, and without the `data` directory. The index is the `Mxx` of an id. */
  readonly storePaths: readonly string[];
  /** Absent when tokens are not checked. */
  readonly antiSteal?: AntiSteal;
}

/** Absent unless the group is stored on this node. */
export function groupNamed({ groups }: Config, name: string): Group | undefined {
  return groups.find((group) => group.name === name);
}

export interface UrlRules {
  readonly groupInUrl: 'always' | 'never' | 'either';
  /** The group meant by a URL that names none. Absent unless this node stores exactly one. */
  readonly defaultGroup?: string;
  readonly datedPaths: boolean;
  readonly extensionLength: number;
}

export interface ResponseRules {
  /** The site's own types, by lower-case extension. They outrank the built-in table. */
  readonly contentTypes: ReadonlyMap<string, string>;
  readonly defaultContentType: string;
  readonly charset?: string;
  /** Bytes a second for each reply. Absent when there is no limit. */
  readonly limitRate?: number;
  readonly cacheControl: string;
  readonly appenderCacheControl: string;
  /** Added to every response. */
  readonly headers: readonly (readonly [name: string, value: string])[];
  /** The internal location by which nginx sends files. */
  readonly accelRedirect?: string;
  readonly sandbox: boolean;
  readonly moduleStatuses: boolean;
  readonly multiRange: boolean;
  readonly maxRanges: number;
  /** In lower case. Absent when FLV seeking is off. */
  readonly flvExtension?: string;
}

interface CacheLimits {
  /** Per worker. 0 turns the cache off. */
  readonly maxBytes: number;
  readonly maxFileBytes: number;
  /** The largest file of its own whose CRC is checked before it is served. */
  readonly maxCheckedBytes: number;
  /** Per worker. The descriptor limit may lower it. */
  readonly maxOpenFiles: number;
}

export interface Limits {
  readonly maxHeadBytes: number;
  readonly headTimeoutMs: number;
  readonly idleTimeoutMs: number;
  /** How long a client may take none of a response. */
  readonly sendTimeoutMs: number;
}

export interface ClusterRules {
  readonly trackers: readonly Endpoint[];
  readonly connectTimeoutMs: number;
  readonly networkTimeoutMs: number;
  /** Whether the trackers' sync delay replaces `syncDelaySeconds`. */
  readonly parametersFromTracker: boolean;
  readonly syncDelaySeconds: number;
  readonly storageIds: readonly StorageId[];
  /** The daemon port of groups that are not stored here, unless a tracker says otherwise. */
  readonly storagePort: number;
  /** The same as in `UrlRules`, for commands that load only these rules. */
  readonly extensionLength: number;
  readonly responseMode: 'proxy' | 'redirect';
  readonly fallback: 'lag' | 'always';
  /** Members of this node's groups, beyond the trackers' lists. */
  readonly peers: readonly PeerAddress[];
  /** Absent means the port that this node listens on. */
  readonly peerPort?: number;
  readonly peerScheme: 'http' | 'https';
  /** Replaces the visitor's `Host` in a request to a peer, and is the name that a peer's certificate must have. */
  readonly peerHost?: string;
  /** PEM certificates to trust instead of Node's own. */
  readonly peerCa?: string;
  /** By the address that an id or a tracker gives, as `canonicalHost` spells it. */
  readonly addressMap: ReadonlyMap<string, PeerAddress>;
  /** For finding a file, across every candidate. Sending its body is not counted. */
  readonly fetchTimeoutMs: number;
  /** Per worker. */
  readonly maxFetches: number;
}

/** `port` is an HTTP port, and outranks `peerPort`. */
export interface PeerAddress {
  readonly host: string;
  readonly port?: number;
}

interface CheckAlive {
  readonly uri: string;
  /** Whether a dead storage daemon fails the check. */
  readonly needsDaemon: boolean;
  /** Where to ping the daemon, or `none`. Absent means that it is worked out. */
  readonly daemonHost?: string;
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error' | 'fatal';
