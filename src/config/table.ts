import {
  addressMap,
  hostHeader,
  hostOrNone,
  listenAddresses,
  listenAddressesOrNone,
  peers,
  tlsAddresses,
  trackers,
} from './addresses.js';
import { api } from './opt-in/api-settings.js';
import { s3 } from './opt-in/s3-settings.js';
import { thumbnails } from './opt-in/thumbnails-settings.js';
import { rewriteRule } from './rewrite-rule.js';
import type { Setting } from './setting.js';
import { addressRanges, charset, logDestination, origins, referers, responseHeader } from './site-values.js';
import * as value from './values.js';

const { boolean, duration, filePath, integer, oneOf, port, size } = value;
const timeout = duration('10ms', '24h');
// FastDFS keeps these in 32 bits, and sites that want "forever" use most of them.
const FOREVER = '2147483647s';

const server = {
  'edge.listen': {
    type: listenAddressesOrNone,
    otherwise: '`http.server_port` on all addresses',
    flag: '--listen',
    meaning:
      'The addresses on which to serve plain HTTP. Port 0 takes any free port. `none` leaves only HTTPS.',
  },
  'http.server_port': { type: port, default: '8888', meaning: 'The HTTP port, unless `edge.listen` is set.' },
  'edge.tls.listen': {
    type: tlsAddresses,
    otherwise: 'off',
    meaning: 'The addresses on which to serve HTTPS.',
  },
  'edge.tls.certificate': {
    type: value.pemPath,
    meaning: "The server's certificate, followed by those of its issuers. SIGHUP reads it again.",
  },
  'edge.tls.key': { type: value.pemPath, meaning: "The certificate's private key, with no passphrase." },
  'edge.workers': {
    type: integer(1, 256),
    otherwise: 'one per core, at most 8, and within the CPU quota and memory limit',
    flag: '--workers',
    meaning: 'The number of processes that serve requests.',
  },
  'edge.fast_lane': {
    type: boolean,
    default: 'true',
    meaning:
      "Parse ordinary GET and HEAD requests with fdfs-edge's own faster parser. If false, Node's HTTP parser reads every request.",
  },
  'edge.coalesce': {
    type: boolean,
    default: 'true',
    meaning: 'Has no effect. It is accepted so that older files still load.',
  },
  'edge.sendfile': {
    type: boolean,
    default: 'true',
    meaning:
      "Use the [native part](performance.md#the-native-part) where it loads, for faster sockets and disk reads and for `sendfile`. If false, only Node's own calls are used.",
  },
  'http.check_alive_uri': {
    type: value.urlPath,
    default: '/status.html',
    meaning:
      'The path of the [health check](cluster.md#check-alive) that load balancers and trackers request.',
  },
  'edge.check_alive_needs_daemon': {
    type: boolean,
    default: 'false',
    meaning: 'Fail the health check while a storage daemon of this node is down.',
  },
  'edge.daemon_host': {
    type: hostOrNone,
    otherwise: "this node's address as the trackers list it, else the listening address, else 127.0.0.1",
    meaning:
      "The address at which to ping this node's storage daemon. Use `none` for a store that has no daemon.",
  },
} satisfies Record<string, Setting>;

const operations = {
  'edge.admin_listen': {
    type: listenAddresses,
    otherwise: 'off',
    meaning:
      'Where to serve `/metrics`, `/healthz`, `/readyz` and the status page. It has no login, so keep it private.',
  },
  log_level: {
    type: value.logLevel,
    default: 'info',
    meaning: 'The lowest level that is logged. `debug` adds a line for every request.',
  },
  log_filename: { type: logDestination('stderr'), otherwise: 'stderr', meaning: 'The log file.' },
  'edge.access_log': {
    type: logDestination('stdout'),
    otherwise: 'off',
    meaning: 'The access log, which has a line for every request. Tokens are masked.',
  },
  'edge.access_log_format': {
    type: oneOf('json', 'combined'),
    default: 'json',
    meaning: "The format of the access log. `combined` is the same as nginx's.",
  },
  'edge.trusted_proxies': {
    type: addressRanges,
    meaning:
      "The proxies whose headers are believed. `X-Forwarded-For` then gives the client's address, for the logs, `edge.allow` and `edge.deny`. `X-Forwarded-Proto` gives the scheme of URLs in responses.",
  },
  'edge.shutdown_delay': {
    type: duration('0', '1h'),
    default: '0',
    meaning:
      'After SIGTERM, how long the node keeps taking requests while its health checks fail. This gives a load balancer time to notice.',
  },
  'edge.shutdown_timeout': {
    type: duration('0', '24h'),
    default: '30s',
    meaning: 'After that delay, how long downloads get to finish.',
  },
  'edge.drain_timeout': {
    type: duration('0', '24h'),
    default: '24h',
    meaning:
      'How long the old workers get to finish their downloads and uploads after an upgrade, or after their primary has died.',
  },
  'edge.pid_file': {
    type: filePath,
    otherwise: 'none',
    meaning: 'The file to which the primary writes its process id.',
  },
} satisfies Record<string, Setting>;

const stores = {
  group_name: { type: value.groupName, perGroup: 'own', meaning: 'The group that this node stores.' },
  group_count: {
    type: integer(0, 512),
    default: '0',
    meaning: 'The number of `[groupN]` sections. With 0, the global keys describe one group.',
  },
  store_path_count: {
    type: integer(0, 256),
    default: '1',
    perGroup: 'own',
    meaning:
      "The number of store paths. 0 makes this node a gateway, which stores nothing and serves other nodes' files.",
  },
  store_pathN: {
    type: filePath,
    perGroup: 'own',
    meaning:
      'A store path: the directory that contains `data`. N counts from 0, in the same order as in `storage.conf`.',
  },
  base_path: { type: filePath, meaning: 'Used as the global `store_path0` if that is not set.' },
  storage_server_port: {
    type: port,
    default: '23000',
    perGroup: 'own',
    alias: 'port',
    meaning: "The storage daemons' port.",
  },
  'edge.allow_missing_stores': {
    type: boolean,
    default: 'false',
    meaning: 'Start even if a store path is missing or unreadable, for example because its disk has failed.',
  },
  url_have_group_name: {
    type: boolean,
    otherwise: 'both forms work',
    meaning: 'Whether URLs start with the group, as in `/group1/M00/…`, or not, as in `/M00/…`.',
  },
  'edge.rewrite': {
    type: rewriteRule,
    repeats: true,
    meaning:
      'A [rewrite rule](http.md#rewrites), which replaces a matching path and may add a query. The key may repeat, and only the first rule that matches is applied.',
  },
  'edge.dated_paths': {
    type: boolean,
    default: 'false',
    meaning: 'Accept ids with a `yyyymm` directory after `Mxx`, as some patched versions of FastDFS make.',
  },
  'edge.extension_length': {
    type: integer(6, 32),
    default: '6',
    meaning: 'The `FDFS_FILE_EXT_NAME_MAX_LEN` that the daemons were built with.',
  },
} satisfies Record<string, Setting>;

const tokens = {
  'http.anti_steal.check_token': {
    type: boolean,
    default: 'false',
    perGroup: 'inherits',
    meaning: 'Serve only links that carry a valid `token` and `ts`.',
  },
  'http.anti_steal.secret_key': {
    type: value.secret,
    perGroup: 'inherits',
    meaning: 'The secret for md5 tokens. Without it, only JWTs are accepted.',
  },
  'edge.anti_steal.old_secret': {
    type: value.secrets,
    perGroup: 'inherits',
    repeats: true,
    meaning: 'Another secret for md5 tokens that is accepted while you change secrets. The key may repeat.',
  },
  'edge.jwt.secret': {
    type: value.secret,
    meaning: 'Accept JWTs signed with HS256 and this secret, wherever tokens are checked.',
  },
  'edge.jwt.old_secret': {
    type: value.secrets,
    repeats: true,
    meaning: 'Another secret for JWTs that is accepted while you change secrets. The key may repeat.',
  },
  'edge.jwt.public_key': {
    type: filePath,
    meaning: 'A PEM file of one or more public keys. Accept JWTs signed with RS256 or ES256 by any of them.',
  },
  'edge.referers': {
    type: referers,
    otherwise: 'any',
    meaning: 'The sites whose pages may link to or embed files. `none` allows a request with no `Referer`.',
  },
  'edge.allow': {
    type: addressRanges,
    otherwise: 'any',
    repeats: true,
    meaning: 'Serve only these clients. The key may repeat.',
  },
  'edge.deny': {
    type: addressRanges,
    repeats: true,
    meaning: 'Refuse these clients, even if `edge.allow` lists them. The key may repeat.',
  },
  'http.anti_steal.token_ttl': {
    type: duration('1s', FOREVER),
    default: '600s',
    perGroup: 'inherits',
    meaning: 'How long after its `ts` a link expires.',
  },
  'http.anti_steal.token_check_fail': {
    type: filePath,
    perGroup: 'inherits',
    meaning: 'A picture of up to 4 MB that is sent when a token is refused.',
  },
  anti_steal_bypass_header_name: {
    type: value.headerName,
    perGroup: 'inherits',
    meaning: 'A request needs no token if it has this header, with the value below. It is meant for a CDN.',
  },
  anti_steal_bypass_header_value: {
    type: value.secretHeaderValue,
    perGroup: 'inherits',
    meaning:
      'The value that the header must have. Keep it secret. If it is not set, the header lets nobody in.',
  },
  'http.disabled': { type: boolean, default: 'false', meaning: 'Turns all token checks off, as in FastDFS.' },
} satisfies Record<string, Setting>;

const responses = {
  'http.mime_types_filename': {
    type: filePath,
    meaning: "A file of content types, in Apache's or nginx's format. It overrides the built-in table.",
  },
  'http.default_content_type': {
    type: value.mediaType,
    default: 'application/octet-stream',
    meaning: 'The content type for unknown extensions.',
  },
  'edge.charset': {
    type: charset,
    meaning: 'The charset to add to text types that have none. Files are never converted.',
  },
  'edge.cache_control': {
    type: value.headerValue,
    default: 'public, max-age=2592000',
    meaning:
      '`Cache-Control` for all files but appenders. If `edge.allow` is set, the default has `private` in place of `public`.',
  },
  'edge.appender_cache_control': {
    type: value.headerValue,
    default: 'no-cache',
    meaning:
      '`Cache-Control` for appender files. A cache may show an old version for as long as this allows.',
  },
  'edge.response_header': {
    type: responseHeader,
    repeats: true,
    meaning: 'A header to add to every response. The key may repeat.',
  },
  'edge.cors.origins': {
    type: origins,
    meaning: 'The origins whose scripts may read files and call the upload API.',
  },
  'edge.accel_redirect': {
    type: value.urlPath,
    otherwise: 'off',
    meaning:
      'Have [an nginx on this machine](nginx.md) send local files, by `X-Accel-Redirect` to this internal location.',
  },
  'edge.sandbox': {
    type: boolean,
    default: 'true',
    meaning: 'Sandbox HTML, SVG and XML files. If false, an uploaded page can run scripts as your site.',
  },
  'edge.module_statuses': {
    type: boolean,
    default: 'false',
    meaning:
      'Answer a bad token as the module does, with 400 or with 200 and the `token_check_fail` picture, instead of 403.',
  },
  'http.multi_range.enabled': {
    type: boolean,
    default: 'true',
    alias: 'http.multi_range.enabed',
    meaning: 'Allow several ranges in one request.',
  },
  flv_support: { type: boolean, default: 'false', meaning: 'Seek in FLV files with `?start=` and `?end=`.' },
  flv_extension: {
    type: value.extension,
    default: 'flv',
    meaning: 'The extension of the files that `flv_support` applies to.',
  },
} satisfies Record<string, Setting>;

const limits = {
  'edge.cache_size': {
    type: size('0', '64GB'),
    default: '64MB',
    meaning:
      "The memory in which each worker caches small files. 0 turns the cache off. The default is lowered to fit a cgroup's memory limit.",
  },
  'edge.cache_max_file_size': {
    type: size('0', '64MB'),
    default: '16KB',
    meaning:
      "The largest file that is cached in memory. Larger files are served as fast from the kernel's page cache.",
  },
  'edge.crc_max_file_size': {
    type: size('0', '64MB'),
    default: '256KB',
    meaning:
      'The largest file whose CRC is checked before it is served. Files in a trunk, and files small enough for the memory cache, are always checked.',
  },
  'edge.cache_open_files': {
    type: integer(0, 1_000_000),
    default: '10000',
    meaning:
      'How many often-requested files each worker keeps open. It never uses more than half of its limit on open files for them.',
  },
  'edge.max_head_size': {
    type: size('1KB', '1MB'),
    default: '16KB',
    meaning: 'The largest size of a request line and its headers together.',
  },
  'edge.max_ranges': {
    type: integer(1, 1024),
    default: '32',
    meaning: 'The most ranges that one request may ask for.',
  },
  'edge.limit_rate': {
    type: size('0', '64GB'),
    default: '0',
    meaning: 'The top speed of each download, in bytes a second. 0 means no limit.',
  },
  'edge.head_timeout': {
    type: timeout,
    default: '15s',
    meaning: 'How long a client may take to send its request line and headers, including any TLS handshake.',
  },
  'edge.idle_timeout': {
    type: timeout,
    default: '75s',
    meaning:
      'How long a connection may be idle between requests. Keep it above the keep-alive timeout of any proxy in front.',
  },
  'edge.send_timeout': {
    type: timeout,
    default: '60s',
    meaning:
      'How long a client may go without reading any of a response, or without sending any of an upload.',
  },
} satisfies Record<string, Setting>;

const cluster = {
  tracker_server: { type: trackers, repeats: true, meaning: 'The trackers. The key may repeat.' },
  connect_timeout: {
    type: timeout,
    default: '10s',
    zeroIsDefault: true,
    meaning:
      "How long to wait for a connection to a tracker, a storage daemon or another member's HTTP server.",
  },
  network_timeout: {
    type: timeout,
    default: '30s',
    zeroIsDefault: true,
    meaning: 'How long to wait for one of those to answer.',
  },
  load_fdfs_parameters_from_tracker: {
    type: boolean,
    default: 'false',
    meaning: 'Take `storage_sync_file_max_delay` and the storage ids from the trackers instead of this file.',
  },
  storage_sync_file_max_delay: {
    type: duration('0', FOREVER),
    default: '86400s',
    meaning: 'The sync delay: a file older than this is assumed to have reached every member of its group.',
  },
  use_storage_id: {
    type: boolean,
    default: 'false',
    meaning: 'Read storage ids from `storage_ids_filename`.',
  },
  storage_ids_filename: {
    type: filePath,
    default: 'storage_ids.conf',
    meaning: 'The file of storage ids. Each line is `id group host[,host2][:port] [rw=MODE]`.',
  },
  response_mode: {
    type: oneOf('proxy', 'redirect'),
    default: 'proxy',
    meaning: 'Whether to fetch a file that only another node has, or redirect the visitor to that node.',
  },
  'edge.fallback': {
    type: oneOf('lag', 'always'),
    default: 'lag',
    meaning:
      'When to ask other members for a missing file. `lag` asks only if the file is younger than the sync delay, and `always` asks [at any age](cluster.md#asking-at-any-age).',
  },
  'edge.peers': {
    type: peers,
    meaning: "Members of this node's groups, in addition to any that the trackers list.",
  },
  'edge.peer_port': {
    type: port,
    otherwise: "this node's port for `edge.peer_scheme`",
    meaning:
      'The HTTP port of the other members. It is required in a cluster if this node listens only on Unix sockets.',
  },
  'edge.peer_scheme': {
    type: oneOf('http', 'https'),
    default: 'http',
    meaning:
      'Whether the other members serve HTTP or HTTPS. If this node serves only HTTPS, the default is `https`.',
  },
  'edge.peer_host': {
    type: hostHeader,
    otherwise: "the visitor's",
    meaning: 'The `Host` header sent to other members, and the name that their certificates must have.',
  },
  'edge.peer_ca_file': {
    type: filePath,
    otherwise: "Node's own",
    meaning: "A PEM file of the CAs to trust for other members' certificates.",
  },
  'edge.address_map': {
    type: addressMap,
    meaning:
      'Replaces an address that a file id or a tracker gives with one that can be reached. Use it with NAT or Docker, or after addresses have changed. PORT is an HTTP port.',
  },
  'edge.fetch_timeout': {
    type: timeout,
    otherwise: '`connect_timeout` + 2 × `network_timeout`',
    meaning:
      'How long to look for a file on other nodes, in total. The time to send the file is not counted.',
  },
  'edge.max_fetches': {
    type: integer(1, 65535),
    default: '256',
    meaning:
      'How many files each worker may look for on other nodes at once. A download that has begun is not counted.',
  },
} satisfies Record<string, Setting>;

/** Each topic is a table of docs/configuration.md. */
export const TOPICS = { server, operations, stores, tokens, responses, limits, cluster, thumbnails, api, s3 };

/** Every setting. Parsing, environment names, messages and the reference page all come from here. */
export const SETTINGS = {
  ...server,
  ...operations,
  ...stores,
  ...tokens,
  ...responses,
  ...limits,
  ...cluster,
  ...thumbnails,
  ...api,
  ...s3,
};
