import os from 'node:os';
import v8 from 'node:v8';
import t from 'tap';
import { loadConfig } from '../../dist/config/load.js';
import { createSite, ONE_GROUP, section, TOKENS_ON } from './site.js';

t.test('defaults', async (t) => {
  const site = createSite(t);
  t.strictSame(site.expect(ONE_GROUP, {}), {
    listen: [{ port: 8888 }],
    tls: undefined,
    clients: undefined,
    rewrites: [],
    workers: Math.min(os.availableParallelism(), 8),
    adminListen: [],
    jwtKeys: [],
    thumbnails: undefined,
    api: undefined,
    s3: undefined,
    referers: undefined,
    corsOrigins: [],
    trustedProxies: [],
    accessLog: undefined,
    shutdown: { delayMs: 0, timeoutMs: 30_000, drainMs: 86_400_000 },
    fastLane: true,
    pidFile: undefined,
    sendfile: true,
    groups: [{ name: 'group1', storagePort: 23000, storePaths: [site.at('store0')], antiSteal: undefined }],
    antiSteal: undefined,
    urls: { groupInUrl: 'either', defaultGroup: 'group1', datedPaths: false, extensionLength: 6 },
    responses: {
      contentTypes: new Map(),
      defaultContentType: 'application/octet-stream',
      charset: undefined,
      limitRate: undefined,
      cacheControl: 'public, max-age=2592000',
      appenderCacheControl: 'no-cache',
      headers: [],
      accelRedirect: undefined,
      sandbox: true,
      moduleStatuses: false,
      multiRange: true,
      maxRanges: 32,
      flvExtension: undefined,
    },
    cache: {
      maxBytes: 64 * 2 ** 20,
      maxFileBytes: 16 * 2 ** 10,
      maxCheckedBytes: 256 * 2 ** 10,
      maxOpenFiles: 10_000,
    },
    limits: { maxHeadBytes: 16384, headTimeoutMs: 15_000, idleTimeoutMs: 75_000, sendTimeoutMs: 60_000 },
    cluster: {
      trackers: [],
      connectTimeoutMs: 10_000,
      networkTimeoutMs: 30_000,
      parametersFromTracker: false,
      syncDelaySeconds: 86400,
      storageIds: [],
      storagePort: 23000,
      extensionLength: 6,
      responseMode: 'proxy',
      fallback: 'lag',
      peers: [],
      peerPort: undefined,
      peerScheme: 'http',
      peerHost: undefined,
      peerCa: undefined,
      addressMap: new Map(),
      fetchTimeoutMs: 70_000,
      maxFetches: 256,
    },
    checkAlive: { uri: '/status.html', needsDaemon: false, daemonHost: undefined },
    log: { level: 'info', file: undefined },
  });
});

t.test('the result survives being sent to a worker', async (t) => {
  const { config } = createSite(t).load(`${ONE_GROUP}${TOKENS_ON}edge.address_map = a=b`);
  t.strictSame(v8.deserialize(v8.serialize(config)), config);
});

t.test("a daemon's storage.conf is enough", async (t) => {
  const site = createSite(t);
  const lines = [
    ...[
      'disabled = false',
      'group_name = group1',
      'bind_addr = 127.0.0.9',
      'port = 23001',
      'base_path = store1',
    ],
    ...[
      'store_path0_readonly = false',
      'http.server_port = 8080',
      '[error-log]',
      '[access-log]',
      'enabled = no',
    ],
  ];
  const config = site.expect(lines.join('\n'), {});
  t.strictSame(config.listen, [{ port: 8080 }]);
  t.hasStrict(config.groups, [{ storagePort: 23001, storePaths: [site.at('store1')] }]);
});

t.test('every problem is named at once', async (t) => {
  const site = createSite(t);
  const content = `${ONE_GROUP}response_mode = proxi\nedge.fallbak = always\nstore_path_count = 2`;
  const problems = [
    'FDFS_EDGE_SANDBOX: edge.sandbox = "maybe": expected true or false',
    '--workers: edge.workers = "0": expected a whole number from 1 to 256',
    'main.conf:3: response_mode = "proxi": expected proxy or redirect',
    'main.conf:4: edge.fallbak is not a setting; did you mean edge.fallback?',
    'overrides: edge.lisen is not a setting; did you mean edge.listen?',
    "main.conf: store_path1 is not set: store_path_count is 2, so copy this path from the daemon's storage.conf",
  ];
  const sources = {
    env: { FDFS_EDGE_SANDBOX: 'maybe' },
    overrides: { 'edge.workers': '0', 'edge.lisen': '1' },
  };
  t.strictSame(site.load(content, sources).problems.sort(), problems.sort());
  t.throws(() => loadConfig({ file: site.at('main.conf') }), {
    code: 'CONFIG_INVALID',
    message: /has 3 problems:\n.*response_mode.*\n.*edge\.fallbak.*\n.*store_path1/,
  });
});

t.test('a file that cannot be read is the only problem', async (t) => {
  const file = createSite(t).at('none.conf');
  t.throws(() => loadConfig({ file }), {
    message: `The configuration has a problem:\n  ${file}: cannot read the file: no such file or directory`,
  });
});

t.test('flags outrank the environment, which outranks the file', async (t) => {
  const site = createSite(t);
  const workers = (sources) => site.load(`${ONE_GROUP}edge.workers = 1`, sources).config.workers;
  const env = { FDFS_EDGE_WORKERS: '2' };
  t.equal(workers({ env }), 2);
  t.equal(workers({ env, overrides: { 'edge.workers': '3' } }), 3);
  t.equal(workers({ env, overrides: { 'edge.workers': undefined } }), 2);
});

t.test('no file is needed', async (t) => {
  const site = createSite(t);
  const env = {
    FDFS_EDGE_GROUP_NAME: 'media',
    FDFS_EDGE_STORE_PATH0: site.at('store0'),
    FDFS_EDGE_HTTP_ANTI_STEAL_CHECK_TOKEN: 'on',
    FDFS_EDGE_HTTP_ANTI_STEAL_SECRET_KEY: '密钥\n',
  };
  const [group] = loadConfig({ env }).config.groups;
  t.hasStrict(group, { name: 'media', storePaths: [site.at('store0')] });
  t.strictSame(group.antiSteal.secret, Buffer.from('密钥'));
  t.throws(() => loadConfig(), { message: /group_name is not set.*\n.*store_path0 is not set/ });
});

t.test('an empty variable does not turn protection off', async (t) => {
  const env = { FDFS_EDGE_HTTP_ANTI_STEAL_CHECK_TOKEN: '' };
  t.ok(createSite(t).expect(ONE_GROUP + TOKENS_ON, {}, { env }).antiSteal);
});

t.test('variables that are not settings only get a warning', async (t) => {
  const site = createSite(t);
  for (const [name, value, warning] of [
    ['FDFS_EDGE_PORT', 'tcp://192.0.2.1:8888', /^FDFS_EDGE_PORT: ignored.*Kubernetes/],
    ['FDFS_EDGE_PEER_PORT', 'tcp://192.0.2.1:8888', /^FDFS_EDGE_PEER_PORT: ignored.*Kubernetes/],
    ['FDFS_EDGE_PORT', '8080', /^FDFS_EDGE_PORT: ignored, because it is not a setting$/],
    ['FDFS_EDGE_SERVICE_HOST', '192.0.2.1', /^FDFS_EDGE_SERVICE_HOST: ignored/],
    ['FDFS_EDGE_EDGE_LISTEN', '80', /did you mean FDFS_EDGE_LISTEN\?$/],
  ]) {
    const config = site.expect(ONE_GROUP, { warnings: [warning] }, { env: { [name]: value, PATH: '/bin' } });
    t.hasStrict(config.cluster, { storagePort: 23000, peerPort: undefined });
  }
});

t.test('lines that have no effect', async (t) => {
  const site = createSite(t);
  const inGroup = (line) => `group_count = 1\n${section(1, 'a', 'store0', line)}`;
  for (const [content, expected] of [
    [`${ONE_GROUP}if_alias_prefix =\nconstructor = 1`, {}],
    [`${ONE_GROUP}edge.response_mode = proxy`, { problems: [/did you mean response_mode\?$/] }],
    [`${ONE_GROUP}Edge.Listen = 80`, { problems: [/did you mean edge\.listen\?$/] }],
    [`${ONE_GROUP}edge.colour = red`, { problems: [/edge\.colour is not a setting$/] }],
    [`${ONE_GROUP}Log_Level = debug`, { warnings: [/did you mean log_level\?$/] }],
    [`${ONE_GROUP}log_level = debug`, { warnings: [/every request is logged/] }],
    [`${ONE_GROUP}http.anti_steal.checktoken = 1`, { warnings: [/mean http\.anti_steal\.check_token\?$/] }],
    [inGroup('edge.listen = 80'), { problems: [/:5: edge\.listen has no effect under \[group1\]; move it/] }],
    [inGroup('response_mode = redirect'), { warnings: [/:5: response_mode has no effect under \[group1\]/] }],
    [`${ONE_GROUP}[access-log]\nedge.workers = 2`, { problems: [/edge\.workers has no effect/] }],
    [`${ONE_GROUP}[access-log]\n${TOKENS_ON}`, { problems: [/check_token has no effect/] }],
    [ONE_GROUP + section(1, 'a', 'store1', TOKENS_ON), { problems: [/check_token has no effect/] }],
    [inGroup(section(2, 'b', 'gone')), { warnings: [/:5: \[group2\] is ignored, because group_count is 1/] }],
  ]) {
    site.expect(content, expected);
  }
});
