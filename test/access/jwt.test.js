import { createSecretKey, generateKeyPairSync } from 'node:crypto';
import fs from 'node:fs';
import jwt from 'jsonwebtoken';
import t from 'tap';
import { signLink, startServer } from '../../dist/index.js';
import { eventually } from '../support/client.js';
import { GATEWAY, skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { now, SECRET, Site, TOKENS_ON } from '../support/site.js';

const KEY = 'a secret of thirty-two bytes or more';
const JWT_ONLY = { 'http.anti_steal.check_token': true, 'edge.jwt.secret': KEY };
const sign = (claims, key = KEY, algorithm = 'HS256') =>
  jwt.sign({ exp: now() + 60, ...claims }, key, { algorithm });
const pem = (key) => key.export({ type: key.type === 'public' ? 'spki' : 'pkcs8', format: 'pem' });

t.test('claims', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const edge = await site.serve(JWT_ONLY);
  for (const [claims, status] of [
    [{ file: id }, 200],
    [{ prefix: 'group1' }, 200],
    [{ prefix: 'group1/M00/00/' }, 200],
    [{ prefix: 'group' }, 403],
    [{ prefix: 'group1/M0' }, 403],
    [{ prefix: id.slice(0, -4) }, 403],
    [{ prefix: '' }, 403],
    [{ prefix: ['group1'] }, 403],
    [{ file: [id] }, 403],
    [{ file: id.slice(7) }, 403],
    [{ file: 'other', prefix: 'group1' }, 403],
    [{ file: id, nbf: now() + 30 }, 403],
    [{ file: id, exp: now() }, 403],
  ]) {
    t.equal((await edge.get(`${id}?jwt=${sign(claims)}`)).status, status, JSON.stringify(claims));
  }
  for (const junk of ['', 'a.b.c', jwt.sign('text', KEY), sign({ file: id }, KEY, 'HS512')]) {
    t.equal((await edge.get(`${id}?jwt=${junk}`)).status, 403);
  }
  t.equal(
    (await edge.get(signLink(id, { secret: KEY }))).status,
    403,
    'with no md5 secret, only JWTs are accepted',
  );
  await site.logged(/JWT has a prefix that this id is not under/);
  t.notMatch(fs.readFileSync(site.logFile, 'utf8'), 'eyJ');
});

t.test('caches keep a JWT link no longer than it lives, and nor do we', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const edge = await site.serve(JWT_ONLY);
  t.match(
    (await edge.get(`${id}?jwt=${sign({ file: id })}`)).headers['cache-control'],
    /^public, max-age=5\d$/,
  );
  t.match(
    (await edge.get(id, { authorization: `bearer ${sign({ file: id })}` })).headers['cache-control'],
    /^private, max-age=\d\d$/,
  );
  const link = `${id}?jwt=${sign({ file: id, exp: now() + 3 })}`;
  t.equal((await edge.get(link)).status, 200);
  await eventually(async () => (await edge.get(link)).status === 403);
});

t.test('public keys, several at once', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const [ec, other] = [1, 2].map(() => generateKeyPairSync('ec', { namedCurve: 'P-256' }));
  const serve = (text) => site.serve({ ...TOKENS_ON, 'edge.jwt.public_key': site.write('keys.pem', text) });
  const edge = await serve((pem(rsa.publicKey) + pem(ec.publicKey)).replaceAll('\n', '\r\n'));
  const statusWith = async (...signing) =>
    (await edge.get(`${id}?jwt=${sign({ file: id }, ...signing)}`)).status;
  t.equal(await statusWith(rsa.privateKey, 'RS256'), 200);
  t.equal(await statusWith(ec.privateKey, 'ES256'), 200);
  t.equal(await statusWith(other.privateKey, 'ES256'), 403);
  t.equal(
    await statusWith(createSecretKey(Buffer.from(pem(rsa.publicKey))), 'HS256'),
    403,
    'a public key is no HMAC secret',
  );
  t.equal(
    (await edge.get(signLink(id, { secret: SECRET }), { authorization: 'Bearer for-something-else' })).status,
    200,
  );

  await t.rejects(serve(pem(ec.privateKey)), /private key/);
  await t.rejects(serve(pem(generateKeyPairSync('ed25519').publicKey)), /must be RSA/);
  await t.rejects(serve('text'), /no PEM key/);
});

t.test('old secrets stay valid, but do not open a group that has its own', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const own = site.add({ store: 'M01' }).id.replace('group1/M01', 'own/M00');
  const edge = await site.serve(
    {
      ...TOKENS_ON,
      ...JWT_ONLY,
      'edge.anti_steal.old_secret': ['older, still', 'oldest'],
      'edge.jwt.old_secret': 'old key',
      group_count: 2,
    },
    '[group1]\ngroup_name = group1\nstore_path0 = store0\n[group2]\ngroup_name = own\nstore_path0 = store1\nhttp.anti_steal.secret_key = own\n',
  );
  for (const secret of [SECRET, 'older, still', 'oldest']) {
    t.equal((await edge.get(signLink(id, { secret }))).status, 200);
    t.equal((await edge.get(signLink(own, { secret }))).status, 403);
  }
  t.equal((await edge.get(`${id}?jwt=${sign({ file: id }, 'old key')}`)).status, 200);
});

t.test('JWT keys with token checks off get a warning', async (t) => {
  const site = new Site(t);
  const server = await startServer({ configFile: site.configure({ 'edge.jwt.secret': KEY }) });
  await server.close();
  t.ok(await site.logged(/EVERY FILE IS PUBLIC/));
});

t.test('in a request to a peer', { skip: skipWithoutLoopbackRange }, async (t) => {
  const { source, serve } = await startGroup(t);
  const { id } = source.upload();
  const token = sign({ file: id });
  for (const [settings, query, headers, expectedQuery, authorization] of [
    [
      { ...JWT_ONLY, ...TOKENS_ON, response_mode: 'redirect' },
      `?jwt=${token}`,
      {},
      /^\?token=\w+&ts=\d+&redirect=1$/,
      undefined,
    ],
    [JWT_ONLY, `?jwt=${token}`, {}, `?jwt=${token}&redirect=1`, undefined],
    [JWT_ONLY, '', { authorization: `Bearer ${token}` }, /^\?redirect=1$/, `Bearer ${token}`],
    [GATEWAY, '', { authorization: `Bearer ${token}` }, /^\?redirect=1$/, `Bearer ${token}`],
  ]) {
    const edge = await serve(settings);
    t.equal((await edge.get(id + query, headers)).status, 200);
    const forwarded = source.peer.requests.at(-1);
    t.match(forwarded.url.search, expectedQuery);
    t.equal(forwarded.headers.authorization, authorization);
    await edge.close(0);
  }
});
