import { createHash } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { mint, now, SECRET, Site, TOKENS_ON } from '../support/site.js';

const signed = (id, age = 0, secret = SECRET) => signLink(id, { secret, timestamp: now() - age });

t.test('statuses and the fail picture', async (t) => {
  for (const [picture, moduleStatuses, expected] of [
    [false, false, ['403 text/plain', '403 text/plain', '403 text/plain']],
    [true, false, ['403 image/png', '403 image/png', '403 image/png']],
    [false, true, ['400 text/plain', '400 text/plain', '400 text/plain']],
    [true, true, ['400 text/plain', '200 image/png', '200 image/png']],
  ]) {
    const site = new Site(t);
    const { id } = site.add();
    const edge = await site.serve({
      ...TOKENS_ON,
      'http.anti_steal.token_check_fail': picture ? site.write('denied.png', 'picture') : '',
      'edge.module_statuses': moduleStatuses,
    });
    const replies = await Promise.all(
      [id, signed(id, 0, 'other'), signed(id, 700)].map((link) => edge.get(link)),
    );
    t.strictSame(
      replies.map(({ status, headers }) => `${status} ${headers['content-type']}`),
      expected,
    );
    t.ok(replies.every(({ headers }) => headers['cache-control'] === 'no-store'));
  }
});

t.test('access is checked before existence', async (t) => {
  const edge = await new Site(t).serve(TOKENS_ON);
  t.equal((await edge.get(mint().id)).status, 403);
  t.equal((await edge.get(signed(mint().id))).status, 404);
});

t.test('each group has its own rules', async (t) => {
  const site = new Site(t);
  const [open, guarded] = [site.add(), site.add({ store: 'M01' })];
  const guardedId = guarded.id.replace('group1/M01', 'private/M00');
  const edge = await site.serve(
    { group_count: 2, store_path_count: undefined, store_path0: undefined, store_path1: undefined },
    `[group1]\ngroup_name = group1\nstore_path0 = store0\n[group2]\ngroup_name = private\nstore_path0 = store1
     http.anti_steal.check_token = true\nhttp.anti_steal.secret_key = ${SECRET}
     anti_steal_bypass_header_name = X-Cdn\nanti_steal_bypass_header_value = pass\n`,
  );
  t.equal((await edge.get(open.id)).status, 200);
  t.equal((await edge.get(signed(guardedId))).status, 200);
  t.has(await edge.get(guardedId, { 'x-cdn': 'pass' }), {
    status: 200,
    headers: { 'cache-control': 'public, max-age=2592000' },
  });
  for (const value of ['', 'pas', 'passs', ['pass', 'pass']])
    t.equal((await edge.get(guardedId, { 'x-cdn': value })).status, 403);
});

t.test("a GBK secret's bytes go into the MD5 as they are", async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const secret = Buffer.from('c3dcd4bf', 'hex');
  const configure = site.configure.bind(site);
  site.configure = (settings) => (
    fs.appendFileSync(configure(settings, 'http.anti_steal.secret_key = '), secret),
    site.conf
  );
  const edge = await site.serve({ 'http.anti_steal.check_token': true });
  const token = createHash('md5').update(id.slice(7)).update(secret).update('0').digest('hex');
  t.equal((await edge.get(`${id}?token=${token}&ts=0`)).status, 200);
});

t.test('the log says why, and holds no token', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const edge = await site.serve(TOKENS_ON);
  const link = signed(id, 700);
  const token = /token=(\w+)/.exec(link)[1];
  for (const target of [
    link.replace('?', '&'),
    link.replace('?', '%3F'),
    `${id}/${token}`,
    encodeURIComponent(link),
    id,
  ]) {
    await edge.get(target);
  }
  await edge.get(signed(id, 30, 'other'));
  await edge.get(link);
  await site.logged(/token_missing.*check_token/);
  await site.logged(/token_wrong.*\(3\d s old\).*secret_key/);
  await site.logged(/token_expired.*is 70\d s old.*token_ttl is 600/);
  for (const secret of [token, SECRET]) t.notOk(fs.readFileSync(site.logFile, 'utf8').includes(secret));
});
