import fs from 'node:fs';
import t from 'tap';
import { mint, Site } from '../support/site.js';

t.test('each refusal logs something to act on', async (t) => {
  const { id } = mint();
  for (const [settings, target, status, advice] of [
    [{}, id, 404, /there is no file .*store0\/data\/00\/0A\//],
    [{}, id.replace('M00', 'M05'), 404, /store_path5.*store_path_count is 2/],
    [{}, id.replace('group1', 'group9'), 404, /group9 is not stored here/],
    [{}, id.replace('M00', 'M00/202401'), 400, /edge.dated_paths/],
    [{}, `static/${id}`, 400, /something comes before the group/],
    [{}, 'favicon.ico', 404, /expected an id like/],
    [{ url_have_group_name: false }, id, 400, /url_have_group_name is false/],
    [{ url_have_group_name: true }, id.slice(7), 400, /url_have_group_name is true/],
  ]) {
    const site = new Site(t);
    const reply = await (await site.serve(settings)).get(target);
    t.has(reply, { status, headers: { 'cache-control': 'no-store' } }, target);
    t.notOk(reply.body.includes(site.dir), 'the client learns no path');
    t.has(await site.logged(advice), { status, client: '127.0.0.1', path: `/${target}` });
  }
});

t.test('dated paths', async (t) => {
  const site = new Site(t);
  const file = site.add({ store: 'M00/202401' });
  t.strictSame((await (await site.serve({ 'edge.dated_paths': true })).get(file.id)).body, file.data);
});

t.test('a file that cannot be read is 500, with path and errno', async (t) => {
  const site = new Site(t);
  const file = site.add();
  const edge = await site.serve();
  fs.chmodSync(file.path, 0);
  const isRoot = process.geteuid() === 0;
  if (isRoot) process.seteuid(65534);
  const reply = await edge.get(file.id).finally(() => isRoot && process.seteuid(0));
  t.equal(reply.status, 500);
  // A probe of the store that ran meanwhile has logged EACCES too.
  const line = await site.logged(/"status":500/);
  t.match(line, { level: 'error', msg: file.path });
  t.match(line.msg, 'EACCES');
});

t.test('a flood of one refusal is summed up, and hides no other', async (t) => {
  const site = new Site(t);
  const edge = await site.serve();
  await Promise.all(Array.from({ length: 50 }, () => edge.get(mint().id)));
  await edge.send('POST', '/');
  await edge.close();
  const lines = site.logLines().filter(({ reason }) => reason === 'not_found');
  t.equal(lines.length, 21);
  t.equal(lines.at(-1).suppressed, 30);
  t.ok(site.logLines().some(({ reason }) => reason === 'method'));
});
