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
    meaning: 'Where to serve plain HTTP. Port 0 takes any free port. `none` leaves only HTTPS.',
  },
  'http.server_port': { type: port, default: '8888', meaning: 'The port, unless `edge.listen` is set.' },
  'edge.tls.listen': { type: tlsAddresses, otherwise: 'off', meaning: 'Where to serve HTTPS.' },
  'edge.tls.certificate': {
    type: value.pemPath,
    meaning: "The server's certificate, followed by those of its issuers. SIGHUP reads it again.",
  },
  'edge.tls.key': { type: value.pemPath, meaning: 'Its private key, with no passphrase.' },
  'edge.workers': {
    type: integer(1, 256),
    otherwise: 'one per core, at most 8, and within the CPU quota and memory limit',
    flag: '--workers',
    meaning: 'Processes that serve requests.',
  },
  'edge.fast_lane': {
    type: boolean,
    default: 'true',
    meaning:
      'Answer ordinary GET and HEAD requests straight from the socket. Off, all go through `node:http`.',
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
      "Use the optional native part where it loads: our own sockets, `sendfile`, and reads that never wait. Off, Node's own calls are used.",
  },
  'http.check_alive_uri': {
    type: value.urlPath,
    default: '/status.html',
    meaning: 'The path that trackers and load balancers probe.',
  },
  'edge.check_alive_needs_daemon': {
    type: boolean,
    default: 'false',
    meaning: 'Fail that probe while a storage daemon of this node is down.',
  },
  'edge.daemon_host': {
    type: hostOrNone,
    otherwise: "this node's address by the trackers, else the listening address, else 127.0.0.1",
    meaning: "Where to ping this node's storage daemon. `none` is for a store that has no daemon.",
  },
} satisfies Record<string, Setting>;

const operations = {
  'edge.admin_listen': {
    type: listenAddresses,
    otherwise: 'off',
    meaning:
      'Where to serve `/metrics`, `/healthz`, `/readyz` and the status page. It has no login, so keep it private.',
  },
  log_level: { type: value.logLevel, default: 'info', meaning: 'The least severe lines to log.' },
  log_filename: { type: logDestination('stderr'), otherwise: 'stderr', meaning: 'The log file.' },
  'edge.access_log': {
    type: logDestination('stdout'),
    otherwise: 'off',
    meaning: 'Log every request here, with tokens masked.',
  },
  'edge.access_log_format': {
    type: oneOf('json', 'combined'),
    default: 'json',
    meaning: "`combined` is nginx's.",
  },
  'edge.trusted_proxies': {
    type: addressRanges,
    meaning:
      "Whose `X-Forwarded-For` gives the client's address for logs, `edge.allow` and `edge.deny`, and `X-Forwarded-Proto` the scheme of URLs.",
  },
  'edge.shutdown_delay': {
    type: duration('0', '1h'),
    default: '0',
    meaning: 'After SIGTERM, how long probes fail while requests are still taken.',
  },
  'edge.shutdown_timeout': {
    type: duration('0', '24h'),
    default: '30s',
    meaning: 'After that, how long downloads may go on.',
  },
  'edge.drain_timeout': {
    type: duration('0', '24h'),
    default: '24h',
    meaning:
      'How long the old workers may go on with their downloads and uploads after an upgrade, or after their primary has died.',
  },
  'edge.pid_file': {
    type: filePath,
    otherwise: 'none',
    meaning: 'Holds the process id of the primary in charge.',
  },
} satisfies Record<string, Setting>;

const stores = {
  group_name: { type: value.groupName, perGroup: 'own', meaning: 'The group stored here.' },
  group_count: {
    type: integer(0, 512),
    default: '0',
    meaning: 'The number of `[groupN]` sections. With 0, the global keys describe one group.',
  },
  store_path_count: {
    type: integer(0, 256),
    default: '1',
    perGroup: 'own',
    meaning: 'The number of store paths. 0 makes this node a gateway that stores nothing.',
  },
  store_pathN: {
    type: filePath,
    perGroup: 'own',
    meaning: 'The directory that holds `data`, for each N from 0. The order must be that of `storage.conf`.',
  },
  base_path: { type: filePath, meaning: 'Stands in for a global `store_path0` that is not set.' },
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
    meaning: 'Start although a store path is missing or unreadable, as with a dead disk.',
  },
  url_have_group_name: { type: boolean, otherwise: 'both forms work', meaning: 'URLs start with the group.' },
  'edge.rewrite': {
    type: rewriteRule,
    repeats: true,
    meaning:
      'Replaces a path that matches, and may add a query. The key may repeat, and only the first match is applied.',
  },
  'edge.dated_paths': {
    type: boolean,
    default: 'false',
    meaning: 'Accept the `yyyymm` directory that some patched servers put after `Mxx`.',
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
    meaning: 'Signs md5 tokens. Without it, only JWTs are accepted.',
  },
  'edge.anti_steal.old_secret': {
    type: value.secrets,
    perGroup: 'inherits',
    repeats: true,
    meaning: 'Also accepted, during a rotation. The key may repeat.',
  },
  'edge.jwt.secret': {
    type: value.secret,
    meaning: 'Accept JWTs signed with HS256 and this secret, wherever tokens are checked.',
  },
  'edge.jwt.old_secret': {
    type: value.secrets,
    repeats: true,
    meaning: 'Also accepted, during a rotation. The key may repeat.',
  },
  'edge.jwt.public_key': {
    type: filePath,
    meaning: 'A PEM file of one or more public keys. Accept JWTs signed with RS256 or ES256 by any of them.',
  },
  'edge.referers': {
    type: referers,
    otherwise: 'any',
    meaning: 'The sites whose pages may use files. `none` allows a request with no `Referer`.',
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
    meaning: 'Refuse these clients, even if `edge.allow` has them. The key may repeat.',
  },
  'http.anti_steal.token_ttl': {
    type: duration('1s', FOREVER),
    default: '600s',
    perGroup: 'inherits',
    meaning: 'How long a link lives after its `ts`.',
  },
  'http.anti_steal.token_check_fail': {
    type: filePath,
    perGroup: 'inherits',
    meaning: 'A picture of up to 4 MB, sent with a refusal.',
  },
  anti_steal_bypass_header_name: {
    type: value.headerName,
    perGroup: 'inherits',
    meaning: 'A request with this header and the value below needs no token.',
  },
  anti_steal_bypass_header_value: {
    type: value.secretHeaderValue,
    perGroup: 'inherits',
    meaning: 'Guard it like the secret. Without it, the header grants nothing.',
  },
  'http.disabled': { type: boolean, default: 'false', meaning: 'Turns all token checks off, as in FastDFS.' },
} satisfies Record<string, Setting>;

const responses = {
  'http.mime_types_filename': {
    type: filePath,
    meaning: "Content types in Apache's or nginx's format. They outrank the built-in table.",
  },
  'http.default_content_type': {
    type: value.mediaType,
    default: 'application/octet-stream',
    meaning: 'For extensions that no table knows.',
  },
  'edge.charset': {
    type: charset,
    meaning: 'Added to text types that name no charset. No file is converted.',
  },
  'edge.cache_control': {
    type: value.headerValue,
    default: 'public, max-age=2592000',
    meaning: '`Cache-Control` for files that never change. With `edge.allow`, the default says `private`.',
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
    meaning: 'Added to every response. The key may repeat.',
  },
  'edge.cors.origins': {
    type: origins,
    meaning: 'The origins whose scripts may read files and call the API.',
  },
  'edge.accel_redirect': {
    type: value.urlPath,
    otherwise: 'off',
    meaning: 'The internal location by which an nginx on this machine sends files itself.',
  },
  'edge.sandbox': {
    type: boolean,
    default: 'true',
    meaning: 'Sandbox HTML, SVG and XML. Off, an uploaded page can run scripts as your site.',
  },
  'edge.module_statuses': {
    type: boolean,
    default: 'false',
    meaning: "Refuse tokens with the module's 400, or 200 and the fail picture, instead of 403.",
  },
  'http.multi_range.enabled': {
    type: boolean,
    default: 'true',
    alias: 'http.multi_range.enabed',
    meaning: 'Allow several ranges in one request.',
  },
  flv_support: { type: boolean, default: 'false', meaning: 'Seek in FLV files with `?start=` and `?end=`.' },
  flv_extension: { type: value.extension, default: 'flv', meaning: 'The extension of those files.' },
} satisfies Record<string, Setting>;

const limits = {
  'edge.cache_size': {
    type: size('0', '64GB'),
    default: '32MB',
    meaning:
      'Memory for small files, per worker. 0 turns the cache off. A tight memory limit lowers the default.',
  },
  'edge.cache_max_file_size': {
    type: size('0', '64MB'),
    default: '8KB',
    meaning: 'The largest file kept in memory. Larger ones gain nothing from it.',
  },
  'edge.crc_max_file_size': {
    type: size('0', '64MB'),
    default: '256KB',
    meaning:
      'The largest file whose CRC is checked before it is served. Trunk slots, and files small enough for the memory cache, always are.',
  },
  'edge.cache_open_files': {
    type: integer(0, 1_000_000),
    default: '10000',
    meaning: 'Files in demand that each worker keeps open, up to half of its descriptor limit.',
  },
  'edge.max_head_size': {
    type: size('1KB', '1MB'),
    default: '16KB',
    meaning: 'The request line and headers together.',
  },
  'edge.max_ranges': { type: integer(1, 1024), default: '32', meaning: 'Ranges in one request.' },
  'edge.limit_rate': {
    type: size('0', '64GB'),
    default: '0',
    meaning: 'Bytes a second for each download. 0 is no limit.',
  },
  'edge.head_timeout': {
    type: timeout,
    default: '15s',
    meaning: 'For a client to send a request head, with any TLS handshake before it.',
  },
  'edge.idle_timeout': {
    type: timeout,
    default: '75s',
    meaning: 'Between requests on one connection. Keep it above that of any proxy in front.',
  },
  'edge.send_timeout': {
    type: timeout,
    default: '60s',
    meaning: 'For a client that takes none of a response, or sends none of an upload.',
  },
} satisfies Record<string, Setting>;

const cluster = {
  tracker_server: { type: trackers, repeats: true, meaning: 'The trackers. The key may repeat.' },
  connect_timeout: {
    type: timeout,
    default: '10s',
    zeroIsDefault: true,
    meaning: 'For connecting to a tracker, daemon or peer.',
  },
  network_timeout: {
    type: timeout,
    default: '30s',
    zeroIsDefault: true,
    meaning: 'For one of them to answer.',
  },
  load_fdfs_parameters_from_tracker: {
    type: boolean,
    default: 'false',
    meaning: "Use the trackers' sync delay and storage ids.",
  },
  storage_sync_file_max_delay: {
    type: duration('0', FOREVER),
    default: '86400s',
    meaning: 'The age by which a file has reached every member of its group.',
  },
  use_storage_id: { type: boolean, default: 'false', meaning: 'Read `storage_ids_filename`.' },
  storage_ids_filename: {
    type: filePath,
    default: 'storage_ids.conf',
    meaning: 'Lines of `id group host[,host2][:port] [rw=MODE]`.',
  },
  response_mode: {
    type: oneOf('proxy', 'redirect'),
    default: 'proxy',
    meaning: 'How to answer for a file that another node has.',
  },
  'edge.fallback': {
    type: oneOf('lag', 'always'),
    default: 'lag',
    meaning: 'Ask other members for a missing file only within the sync delay, or at any age.',
  },
  'edge.peers': { type: peers, meaning: "Members of this node's groups beyond the trackers' lists." },
  'edge.peer_port': {
    type: port,
    otherwise: "this node's port for `edge.peer_scheme`",
    meaning: 'Where peers serve HTTP. Required in a cluster if this node listens only on Unix sockets.',
  },
  'edge.peer_scheme': {
    type: oneOf('http', 'https'),
    default: 'http',
    meaning: 'How peers serve. A node that serves only HTTPS expects `https`.',
  },
  'edge.peer_host': {
    type: hostHeader,
    otherwise: "the visitor's",
    meaning: "The `Host` sent to peers, and the name that a peer's certificate must have.",
  },
  'edge.peer_ca_file': {
    type: filePath,
    otherwise: "Node's own",
    meaning: 'PEM certificates to trust for peers.',
  },
  'edge.address_map': {
    type: addressMap,
    meaning:
      'Replaces addresses from ids and trackers, for NAT, Docker and renumbering. PORT is an HTTP port.',
  },
  'edge.fetch_timeout': {
    type: timeout,
    otherwise: '`connect_timeout` + 2 × `network_timeout`',
    meaning: 'For finding a file, across every node asked. Sending its body is not counted.',
  },
  'edge.max_fetches': {
    type: integer(1, 65535),
    default: '256',
    meaning: 'Files being looked for on other nodes, per worker. A download that has begun is not counted.',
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
