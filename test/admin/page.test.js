import t from 'tap';
import { signLink } from '../../dist/index.js';
import { ADMIN_ON, scrape } from '../support/admin.js';
import { md5, startApi } from '../support/api.js';
import { NEEDS_CHROMIUM, openPage } from '../support/browser.js';
import { skipWithoutLoopbackRange, startGroup } from '../support/cluster.js';
import { now, SECRET, TOKENS_ON } from '../support/site.js';

t.test(
  'the status page, in Chromium',
  { skip: NEEDS_CHROMIUM.skip || skipWithoutLoopbackRange },
  async (t) => {
    const { site, source, replica, serve } = await startGroup(t);
    replica.listing.state = 'SYNCING';
    const edge = await serve({ ...ADMIN_ON, ...TOKENS_ON });
    const file = site.add({ extension: 'jpg' });
    const link = (id, age = 0) =>
      signLink(id, { secret: SECRET, timestamp: now() - age, baseUrl: 'https://img.example' });

    const { page, requested, errors, shows } = await openPage(t, { locale: 'de-DE' });
    await page.goto(edge.admin.url);

    await shows('#status', 'ok');
    await shows('#members tr', /127.0.0.4\s*SYNCING/);
    await shows('#members tr', /127.0.0.2 \(this node\)\s*ACTIVE/);
    await shows('#checks tr', /store_path0.*free/);

    await edge.get(link(file.id, 900).replace('https://img.example', ''));
    await edge.get('/<img/src=x/onerror=alert(1)>');
    const traffic = setInterval(() => edge.get(signLink(file.id, { secret: SECRET })).catch(() => {}), 20);
    await shows('figure', /Requests[1-9]\d*\/s/);
    await shows('figure', /Cache hits(9\d|100)%/);
    clearInterval(traffic);
    await shows('#recent tr', /token_expired.*is 90\d s old/);
    await shows('#recent tr', '<img/src=x');

    for (const [pasted, expected] of [
      ['photo.jpg', /404: expected an id/],
      [link(source.upload().id), /valid for \d+ s.*a fetch from http:\/\/127.0.0.3/],
      [
        ` ${link(file.id, 900)} `,
        new RegExp(`${file.path}.*expired.*403.*With a good token, 200: 3000 bytes`),
      ],
    ]) {
      await page.fill('#link', pasted);
      await page.click('button');
      await shows('#explanation', expected);
    }
    t.equal(source.peer.connections, 0, 'explaining dials nobody');
    t.strictSame(
      requested.filter((url) => !url.startsWith(edge.admin.url) || url.includes('token')),
      [],
    );
    t.strictSame(errors, []);
    if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT, fullPage: true });
  },
);

t.test('in Chinese, on a phone', { skip: NEEDS_CHROMIUM.skip || skipWithoutLoopbackRange }, async (t) => {
  const { site, self, serve } = await startGroup(t);
  self.listing.state = 'SYNCING';
  const edge = await serve({ ...ADMIN_ON, ...TOKENS_ON });
  const file = site.add();
  await edge.get(signLink(file.id, { secret: SECRET, timestamp: now() - 900 }));

  const { page, errors, shows } = await openPage(t, {
    locale: 'zh-CN',
    viewport: { width: 360, height: 740 },
  });
  await page.goto(edge.admin.url);
  await shows('#status', '降级');
  await shows('#problems', '本节点在 group1 中的状态为 SYNCING');
  await shows('#checks tr', /group1 的 store_path0.*剩余/);
  await shows('#recent tr', /token_expired\s防盗链 token 已过期/);
  for (const [pasted, verdict] of [
    [file.id, /token 校验缺失：the link needs/],
    [signLink(file.id, { secret: SECRET }), /token 校验有效，\d+ 秒后过期/],
    [signLink(file.id, { secret: SECRET, timestamp: 0 }), /token 校验有效，永不过期/],
  ]) {
    await page.fill('#link', pasted);
    await page.getByRole('button', { name: '诊断' }).click();
    await shows('#explanation', verdict);
  }
  await shows('#explanation', '文件类型普通文件');

  t.equal(await page.getAttribute('html', 'lang'), 'zh-CN');
  t.equal(await page.evaluate('document.documentElement.scrollWidth'), 360, 'nothing sticks out');
  const cause = await page.locator('#recent td', { hasText: 'token_ttl' }).boundingBox();
  t.ok(cause.width > 300, 'the cause has a line to itself');
  t.strictSame(errors, []);
});

t.test('the spool, in metrics and on the status page', NEEDS_CHROMIUM, async (t) => {
  const api = await startApi(t, { ...ADMIN_ON, 'edge.api.spool_size': '1000' });
  await api.post(`/upload/chunk?fileMd5=${md5('')}&fileSize=950&chunkIndex=0`, 'abc');
  const { page, shows } = await openPage(t);
  await page.goto(api.edge.admin.url);
  await shows('#checks tr', /Spool\s*1 unfinished upload\s*950 B of .* reserved, 3 B stored/);
  const inChinese = await openPage(t, { locale: 'zh-CN' });
  await inChinese.page.goto(api.edge.admin.url);
  await inChinese.shows('#checks tr', /上传暂存区1 个上传未完成已预留 950 B.*已写入 3 B/);
  const value = await scrape(api.edge.admin);
  const names = ['bytes', 'reserved_bytes', 'limit_bytes', 'uploads'];
  t.strictSame(
    names.map((name) => value(`fdfs_edge_spool_${name}`)),
    [3, 950, 1000, 1],
  );
});
