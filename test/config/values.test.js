import t from 'tap';
import { createSite, ONE_GROUP, TOKENS_ON } from './site.js';

/** Without these lines the key is unused, and a bad value is only a warning. */
const USED_WITH = {
  'http.anti_steal.token_ttl': TOKENS_ON,
  anti_steal_bypass_header_name: TOKENS_ON,
  flv_extension: 'flv_support = true',
};

const pick = (config, field) => field.split('.').reduce((value, name) => value[name], config);

t.test('each setting reaches its field', async (t) => {
  const site = createSite(t);
  for (const [line, field, expected] of [
    ['edge.listen = 0', 'listen', [{ port: 0 }]],
    ['edge.listen = :80, *:81,', 'listen', [{ port: 80 }, { port: 81 }]],
    ['edge.listen = LocalHost:80', 'listen', [{ host: 'localhost', port: 80 }]],
    ['edge.listen = [::]:0', 'listen', [{ host: '::', port: 0 }]],
    ['edge.listen = unix:edge.sock', 'listen', [{ path: site.at('edge.sock') }]],
    ['edge.fast_lane = OFF', 'fastLane', false],
    ['edge.dated_paths = Yes', 'urls.datedPaths', true],
    ['url_have_group_name = 1', 'urls.groupInUrl', 'always'],
    ['url_have_group_name = no', 'urls.groupInUrl', 'never'],
    [
      'http.default_content_type = text/plain; charset=gbk',
      'responses.defaultContentType',
      'text/plain; charset=gbk',
    ],
    ['edge.cache_control = no-store', 'responses.cacheControl', 'no-store'],
    ['edge.sandbox = 0', 'responses.sandbox', false],
    ['edge.module_statuses = on', 'responses.moduleStatuses', true],
    ['edge.max_ranges = 1024', 'responses.maxRanges', 1024],
    ['flv_support = true\nflv_extension = F4V', 'responses.flvExtension', 'f4v'],
    ['edge.cache_size = 0', 'cache.maxBytes', 0],
    ['edge.cache_size = 1.5 G', 'cache.maxBytes', 1.5 * 2 ** 30],
    ['edge.cache_max_file_size = 64mb', 'cache.maxFileBytes', 2 ** 26],
    ['edge.max_head_size = 1024', 'limits.maxHeadBytes', 1024],
    ['edge.head_timeout = 250ms', 'limits.headTimeoutMs', 250],
    ['edge.idle_timeout = 2m', 'limits.idleTimeoutMs', 120_000],
    ['edge.send_timeout = 24h', 'limits.sendTimeoutMs', 86_400_000],
    ['connect_timeout = 2 # seconds', 'cluster.connectTimeoutMs', 2000],
    ['connect_timeout = 0', 'cluster.connectTimeoutMs', 10_000],
    ['network_timeout = -1', 'cluster.networkTimeoutMs', 30_000],
    ['connect_timeout = 1\nnetwork_timeout = 2', 'cluster.fetchTimeoutMs', 5000],
    ['edge.fetch_timeout = 0.5', 'cluster.fetchTimeoutMs', 500],
    ['storage_sync_file_max_delay = 0', 'cluster.syncDelaySeconds', 0],
    ['storage_server_port = 1#daemon\nport = 2', 'cluster.storagePort', 1],
    ['response_mode = Redirect', 'cluster.responseMode', 'redirect'],
    ['edge.fallback = always', 'cluster.fallback', 'always'],
    ['edge.peers = A, [::1]:80', 'cluster.peers', [{ host: 'a' }, { host: '::1', port: 80 }]],
    ['edge.peer_port = 443', 'cluster.peerPort', 443],
    ['edge.peer_scheme = https', 'cluster.peerScheme', 'https'],
    ['edge.peer_host = Files.example:8443', 'cluster.peerHost', 'files.example:8443'],
    [
      'edge.address_map = ::ffff:192.0.2.1 = b:80',
      'cluster.addressMap',
      new Map([['192.0.2.1', { host: 'b', port: 80 }]]),
    ],
    ['edge.max_fetches = 1', 'cluster.maxFetches', 1],
    ['http.check_alive_uri = alive', 'checkAlive.uri', '/alive'],
    ['edge.check_alive_needs_daemon = true', 'checkAlive.needsDaemon', true],
    ['log_level = notice', 'log.level', 'info'],
    ['log_level = WARNING', 'log.level', 'warn'],
    ['log_level = LOG_ERR', 'log.level', 'error'],
    ['log_level = emerg', 'log.level', 'fatal'],
    ['log_filename = logs/edge.log', 'log.file', site.at('logs/edge.log')],
  ]) {
    t.strictSame(pick(site.load(ONE_GROUP + line).config, field), expected, line);
  }
});

t.test('a bad value is one problem, with its line, key and text', async (t) => {
  const site = createSite(t);
  for (const [key, ...values] of [
    ['edge.listen', 'localhost', '65536', '::1:80', 'a:', 'unix:', `unix:/${'x'.repeat(107)}`, ','],
    ['url_have_group_name', 'true;', 'ture', '"true"', 'constructor'],
    ['http.anti_steal.check_token', 'true #on'],
    ['http.anti_steal.token_ttl', '0', '-1', '1d'],
    ['edge.workers', '257', '1.5', '0x2', '２'],
    ['edge.cache_size', '65GB', '1TB', 'MB', '1,024'],
    ['edge.max_head_size', '1023'],
    ['edge.idle_timeout', '0', '25h'],
    ['edge.cache_control', 'max-age=1\x7f', '公开'],
    ['http.default_content_type', 'text', 'text/plain # default'],
    ['anti_steal_bypass_header_name', 'X-Key:'],
    ['group_name', 'a/b', 'g'.repeat(17)],
    ['group_count', '-1'],
    ['store_path_count', '257'],
    ['flv_extension', '.flv'],
    ['http.check_alive_uri', '/a b', '/a?b'],
    ['log_level', 'loud'],
    ['tracker_server', 'a:0', 'http://a:1', 'a：22122'],
    ['edge.peers', 'a b', 'a:65536'],
    ['edge.peer_host', 'a/b', 'a,b'],
    ['edge.address_map', 'a', 'a=b=c', 'a:1=b', 'a=b, A=c'],
  ]) {
    for (const value of values) {
      const { problems } = site.load(`${ONE_GROUP}${key} = ${value}\n${USED_WITH[key] ?? ''}`);
      const starts = problems.map((problem) => problem.split(': expected ')[0]);
      t.strictSame(starts, [`main.conf:3: ${key} = ${JSON.stringify(value)}`], `${key} = ${value}`);
    }
  }
  site.expect(`${ONE_GROUP}flv_support = true #on`, { problems: [/a comment needs a line of its own$/] });
});
