import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import t from 'tap';
import { parseFileId } from '../../dist/index.js';
import { clientFor, eventually } from '../support/client.js';
import { launchCli, runCli } from '../support/programs.js';
import { Site } from '../support/site.js';
import { describe } from '../thumbnails/pictures.js';

t.test('the demo serves every link that it prints, and cleans up', async (t) => {
  const site = new Site(t);
  const own = site.write('<b>年报.final.txt', 'my own file');
  const run = launchCli(site, ['demo', '--listen', '0', own]);
  await eventually(
    () => run.stdout.includes('Ctrl-C'),
    () => run.stderr,
  );
  const links = run.stdout.match(/http:\/\/127\.0\.0\.1:\d+\/\S+/g).map((link) => new URL(link));
  const uploadPage = links.pop();
  const edge = clientFor(links[0].origin);

  t.equal(links[0].search, '', 'the first is plain');
  t.equal((await edge.get(links[1].pathname)).status, 403, 'the second needs its token');
  const thumbnails = [];
  for (const { pathname, search } of links) {
    const reply = await edge.get(pathname + search);
    const { status, body } = reply;
    t.equal(status, 200, pathname);
    if (/_320x320|w=160/.test(pathname + search)) thumbnails.push(await describe(reply));
    else t.has(parseFileId(pathname.slice(1)), { size: body.length, crc32: crc32(body) }, 'its id is true');
  }
  t.strictSame(thumbnails, ['png 320x180', 'webp 160x160']);
  t.equal(String((await edge.get(links.at(-1).pathname)).body), 'my own file');

  const page = String((await edge.get('/')).body);
  for (const { pathname } of links) t.match(page, `href="${pathname}`);
  t.match(page, '&#60;b&#62;年报', 'a file name stays text');

  t.match(page, `href="/upload/${uploadPage.hash}"`);
  t.equal((await edge.get(uploadPage.pathname)).status, 200);
  const headers = { authorization: `Bearer ${uploadPage.hash.replace('#token=', '')}` };
  const uploaded = await fetch(`${edge.url}/api/files?name=a.txt`, { method: 'POST', headers, body: 'new' });
  t.equal(await (await fetch((await uploaded.json()).files[0].url)).text(), 'new');

  run.child.kill('SIGINT');
  t.equal(await run.exit, 0);
  t.notOk(fs.existsSync(/are in (\S+) until/.exec(run.stdout)[1]));
});

t.test('a file that cannot be added is named', async (t) => {
  const site = new Site(t);
  for (const file of [`${site.dir}/absent.jpg`, site.dir]) {
    t.match(await runCli(site, ['demo', file]), { code: 1, stderr: `fdfs-edge: cannot add ${file}` });
  }
});
