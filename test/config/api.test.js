import t from 'tap';
import { createSite, ONE_GROUP } from './site.js';

const ON = `${ONE_GROUP}edge.api.jwt_secret = ${'s'.repeat(32)}\n`;
const TRACKER = 'tracker_server = 127.0.0.1:22122\n';
const LOCAL = `${ON}edge.api.backend = local\n`;

t.test('the secret alone turns the upload API on, with its state outside every store', async (t) => {
  const site = createSite(t);
  const directoryWith = (env, text = ON + TRACKER) => {
    Object.assign(process.env, { STATE_DIRECTORY: '', XDG_STATE_HOME: '', HOME: site.at('home') }, env);
    return site.expect(text, {}).api.directory;
  };
  t.equal(site.expect(ONE_GROUP, {}).api, undefined);
  t.equal(directoryWith({}), site.at('home/.local/state/fdfs-edge/api'));
  t.equal(directoryWith({ XDG_STATE_HOME: site.at('xdg') }), site.at('xdg/fdfs-edge/api'));
  t.equal(directoryWith({ STATE_DIRECTORY: `${site.at('a')}:${site.at('b')}` }), site.at('a/api'));
  t.equal(directoryWith({}, LOCAL), site.at('store0/edge-api'));
  site.expect(`${LOCAL}edge.api.directory = store0/data/x`, { problems: [/inside the store path/] });
  process.env.HOME = site.at('store0');
  site.expect(ON + TRACKER, { problems: [/edge.api.directory is not set: .* inside the store path/] });
});

t.test('each backend needs its own surroundings', async (t) => {
  const site = createSite(t);
  const expect = (text, problem) => site.expect(`${text}edge.api.directory = api`, { problems: [problem] });
  expect(ON, /need tracker_server/);
  expect(LOCAL + TRACKER, /tracker_server is set/);
  expect(`${LOCAL}edge.api.group = other\n`, /stored on this node/);
  for (const backend of ['s3', 'hybrid'])
    expect(`${ON}${TRACKER}edge.api.backend = ${backend}\n`, /edge.s3.bucket/);
  site.write('store0/data/.data_init_flag', '');
  expect(LOCAL, /store0 belongs to a storage daemon/);
});

t.test('values are checked, and no secret is quoted', async (t) => {
  const site = createSite(t);
  const { api } = site.expect(
    `${LOCAL}edge.api.allowed_extensions = JPG, .png,*.tar.gz\nedge.api.redis_url = rediss://:hush@cache:6380/2`,
    {},
  );
  t.hasStrict(api, { allowedExtensions: ['jpg', 'png', 'tar.gz'], redisUrl: 'rediss://:hush@cache:6380/2' });
  for (const line of [
    'redis_url = http://:hush@cache',
    'redis_url = redis://:hush#1@cache',
    'public_url = files.example',
    'public_url = https://files.example/?a',
    'denied_extensions = php exe',
  ]) {
    const { problems } = site.load(`${LOCAL}edge.api.${line}`);
    t.matchOnly(problems, [/expected/], line);
    t.notMatch(problems[0], 'hush');
  }
  site.expect(`${LOCAL}edge.api.jwt_secret = hush`, { warnings: [/edge.api.jwt_secret: under 32 bytes/] });
});
