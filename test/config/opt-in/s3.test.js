import t from 'tap';
import { createSite, ONE_GROUP } from '../site.js';

const lines = (settings) =>
  Object.entries(settings)
    .map(([name, value]) => `edge.s3.${name} = ${value}\n`)
    .join('');
const NEEDED = {
  endpoint: 'https://s3.example:9000/',
  bucket: 'media',
  access_key: 'hush1',
  secret_key: 'hush/2',
};
const PRIVATE = ONE_GROUP + lines(NEEDED);
const PUBLIC = PRIVATE + lines({ public: true });
const JWT = `edge.jwt.secret = ${'x'.repeat(32)}\n`;

t.test('S3 is off unless it is set up', async (t) => {
  const { expect } = createSite(t);
  t.equal(expect(ONE_GROUP, {}).s3, undefined);
  t.equal(expect(ONE_GROUP + lines({ public: true }), { warnings: [/S3 is off/] }).s3, undefined);
  const { s3 } = expect(PUBLIC + lines({ prefix: '/a/文' }), {});
  t.has(s3, {
    buckets: [{ origin: 'https://s3.example:9000' }],
    isPathStyle: true,
    prefix: 'a/文/',
    credentials: { secretKey: 'hush/2' },
  });
  t.strictSame([s3.isPublic, s3.antiSteal], [true, undefined]);
});

t.test('objects need links by the global rules, even where files need none', async (t) => {
  const { expect } = createSite(t);
  const config = expect(
    `${PRIVATE}http.anti_steal.secret_key = new\nedge.anti_steal.old_secret = old\nhttp.anti_steal.token_ttl = 70
     anti_steal_bypass_header_name = X-Cdn\nanti_steal_bypass_header_value = v\nhttp.disabled = true`,
    {},
  );
  t.equal(config.antiSteal, undefined);
  t.has(config.s3.antiSteal, {
    secret: Buffer.from('new'),
    oldSecrets: [Buffer.from('old')],
    ttlSeconds: 70,
    bypassHeader: { name: 'x-cdn', value: 'v' },
  });
  t.ok(expect(PRIVATE + JWT, {}).s3.antiSteal, 'a JWT key alone will do');
  expect(PUBLIC + JWT, { warnings: [/EVERY FILE IS PUBLIC/] });
  expect(PRIVATE, { problems: [/set http.anti_steal.secret_key or edge.jwt.secret, or set this to true/] });
});

t.test('every problem is named at once, and no secret is quoted', async (t) => {
  const { load } = createSite(t);
  const wrong = {
    endpoint: 'https://hush:hush@s3.example',
    secret_key: 'hush # mine',
    prefix: 'a/../b',
    part_size: '4MB',
    ca_file: 'none',
  };
  const { problems } = load(`group_name = s3\nstore_path0 = store0\n${lines(wrong)}`);
  t.match(problems, [
    /edge.s3.endpoint: expected/,
    /a group named s3/,
    /edge.s3.secret_key: expected/,
    /edge.s3.prefix.*expected/,
    /edge.s3.part_size.*from 5MB/,
    /edge.s3.ca_file.*cannot use/,
    /edge.s3.bucket is not set/,
    /edge.s3.access_key is not set/,
    /objects need signed links/,
  ]);
  t.notMatch(problems.join(), /hush/);
});

t.test('the endpoint and the bucket must make a URL', async (t) => {
  const { expect } = createSite(t);
  for (const endpoint of ['s3.example', 'ftp://s3.example', 'http://s3.example/media', 'http://s3.example?a'])
    expect(PUBLIC + lines({ endpoint }), { problems: [/edge.s3.endpoint: expected/] });
  for (const bucket of ['..', 'a/b', 's3://media'])
    expect(PUBLIC + lines({ bucket }), { problems: [/name of a bucket/] });

  const hosted = PUBLIC + lines({ path_style: false });
  t.equal(expect(hosted, {}).s3.buckets[0].origin, 'https://media.s3.example:9000');
  expect(hosted + lines({ endpoint: 'http://[::1]:9000' }), { problems: [/IP address/] });
  expect(hosted + lines({ bucket: 'Old_Name' }), { problems: [/cannot be in a host name/] });
  expect(hosted + lines({ endpoint: 'https://media.s3.example' }), {
    warnings: [/seems to name the bucket/],
  });
});

t.test('a list of buckets', async (t) => {
  const { expect } = createSite(t);
  const list = PUBLIC + lines({ bucket: '', buckets: 'media,papers , media' });
  t.strictSame(expect(list + lines({ path_style: false }), {}).s3.buckets, [
    { bucket: 'media', origin: 'https://media.s3.example:9000' },
    { bucket: 'papers', origin: 'https://papers.s3.example:9000' },
  ]);
  for (const [settings, problem] of [
    [{ bucket: 'media' }, /edge.s3.bucket is set too/],
    [{ buckets: 'media papers' }, /separated by commas/],
    [{ buckets: 'media, ..' }, /names of buckets/],
    [{ upload_buckets: 'payroll' }, /payroll is not in edge.s3.buckets/],
    [{ upload_root: 'uploads/{user}' }, /uploads\/\{owner\}/],
  ])
    expect(list + lines(settings), { problems: [problem] });
});

t.test('keys come from the settings or from a file, and are not quoted', async (t) => {
  const { load } = createSite(t);
  for (const [settings, problem] of [
    [
      { credentials_file: '{"SessionToken":"hush"}' },
      /access_key: .*keep one of them[^]*cannot use the file/,
    ],
    [{ session_token: 'hush hush' }, /session_token: expected/],
    [{ region: 'eu edge.s3.session_token = hush' }, /region.*expected/],
    [{ sesion_token: 'hush' }, /sesion_token/],
  ]) {
    const problems = load(PUBLIC + lines(settings)).problems.join('\n');
    t.match(problems, problem);
    t.notMatch(problems, /hush/);
  }
});
