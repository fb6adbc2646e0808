import fs from 'node:fs';
import t from 'tap';
import { apiSettings } from '../support/api.js';
import { runCli, serveCli } from '../support/programs.js';
import { Site, TOKENS_ON } from '../support/site.js';

const check = (site, settings, env) => runCli(site, ['check', '-c', site.configure(settings)], { env });

t.test('it names each address, and one that is in use is only a note', async (t) => {
  const site = new Site(t);
  const socket = `unix:${site.dir}/edge.sock`;
  site.configure({ 'edge.listen': `127.0.0.1:0, ${socket}` });
  const edge = await serveCli(site);
  const settings = { 'edge.listen': `127.0.0.1:${edge.port}, ${socket}`, 'edge.admin_listen': '127.0.0.1:0' };
  t.match(await check(site, settings), {
    code: 0,
    stdout: new RegExp(
      `files: ${edge.url} \\(note: in use.*\n.*files: ${socket} \\(note.*\n.*admin: http://127.0.0.1:0\n`,
    ),
  });
  t.equal((await edge.get(site.add().id)).status, 200, 'the server that has them is not disturbed');
  t.ok(fs.existsSync(`${site.dir}/edge.sock`));
});

t.test('it fails for an address that could never be bound', async (t) => {
  const site = new Site(t);
  const absent = { 'edge.listen': 'unix:absent/edge.sock' };
  for (const [settings, stdout] of [
    [absent, /FAILED: .*edge\.sock: its directory is missing/],
    [{ 'edge.listen': 'unix:mod_fastdfs.conf' }, /FAILED: .*not a socket/],
    [{ 'edge.listen': '127.0.0.1:18888', 'edge.admin_listen': '127.0.0.1:18888' }, /FAILED: .*twice/],
  ]) {
    t.match(await check(site, settings), { code: 1, stdout });
  }
  t.equal((await check(site, absent, { MAINPID: '1' })).code, 0, "but not in systemd's reload");
});

t.test('it loads the native parts that the configuration needs', async (t) => {
  const site = new Site(t);
  const settings = { ...apiSettings(site), 'edge.thumbnail.sizes': '9x9' };
  t.match(await check(site, settings), { code: 0, stdout: /sharp loads\n.*lmdb loads/ });

  const noAddons = { NODE_OPTIONS: '--no-addons' };
  t.match(await check(site, settings, noAddons), { code: 1, stdout: /FAILED: .*sharp[^]*FAILED: .*lmdb/ });
  t.match(await check(site, {}, noAddons), { code: 0, stdout: /sockets: Node's/ });
});

t.test('check and serve both warn of token checks that storage.conf leaves out', async (t) => {
  const site = new Site(t);
  const storageConf = site.write('storage.conf', fs.readFileSync(site.configure()));
  site.configure(TOKENS_ON);
  site.conf = storageConf;
  const warning = /warning: .*EVERY FILE IS PUBLIC.*mod_fastdfs\.conf/;
  t.match((await runCli(site, ['check', '-c', site.conf])).stdout, warning);
  t.match((await serveCli(site)).stderr, warning);
});
