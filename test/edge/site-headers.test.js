import t from 'tap';
import { mint, Site, TOKENS_ON } from '../support/site.js';

const [SHOP, BLOG] = ['https://shop.example', 'http://blog.example:8080'];

t.test('CORS holds for cached replies, 304s and errors', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const edge = await site.serve({ 'edge.cors.origins': `HTTPS://Shop.example:443/, ${BLOG}` });
  for (const [target, more] of [
    [id],
    [id],
    [id, { 'if-none-match': '*' }],
    [id, { range: 'bytes=9999-' }],
    [mint().id],
    ['x'],
  ]) {
    for (const [origin, granted] of [
      [SHOP, SHOP],
      [BLOG, BLOG],
      ['https://shop.example.other.example'],
      ['null'],
      [],
    ]) {
      const { headers } = await edge.get(target, { ...more, ...(origin && { origin }) });
      t.strictSame([headers['access-control-allow-origin'], headers.vary], [granted, 'Origin']);
    }
  }
});

t.test('a preflight needs no token, and * does not vary', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...TOKENS_ON, 'edge.cors.origins': '*' });
  t.match(await edge.send('OPTIONS', mint().id, { origin: SHOP }), {
    status: 204,
    headers: {
      'access-control-allow-origin': '*',
      'access-control-allow-headers': /Authorization.*Range/,
      vary: undefined,
    },
  });
  t.has(await edge.get(mint().id), { status: 403, headers: { 'access-control-allow-origin': '*' } });
});

t.test('referers', async (t) => {
  const site = new Site(t);
  const { id } = site.add();
  const edge = await site.serve({
    'edge.referers': 'Shop.example, *.cdn.example, 例子.example',
    'edge.cors.origins': SHOP,
  });
  for (const [referer, status] of [
    ['https://shop.example:8443/cart', 200],
    ['https://SHOP.example./', 200],
    ['https://a.b.cdn.example/', 200],
    ['https://xn--fsqu00a.example/', 200],
    ['https://cdn.example/', 403],
    ['https://notcdn.example/', 403],
    ['https://www.shop.example/', 403],
    ['https://shop.example@other.example/', 403],
    ['https://other.example/shop.example', 403],
    ['shop.example', 403],
    [undefined, 403],
  ]) {
    t.has(
      await edge.get(id, referer && { referer }),
      { status, headers: { vary: 'Origin, Referer' } },
      String(referer),
    );
  }
  t.equal((await edge.get('status.html')).status, 200);
  await site.logged(/from other.example, which is not in edge.referers/);
  const lenient = await site.serve({ 'edge.referers': 'none' });
  t.equal((await lenient.get(id, { referer: 'http://none/' })).status, 403);
});

t.test("the site's own headers go on every reply, and cannot lift the sandbox", async (t) => {
  const site = new Site(t);
  const { id } = site.add({ extension: 'html' });
  const long = 'x'.repeat(900);
  const edge = await site.serve({
    'edge.response_header': [`X-Node: a, b`, `X-Long: ${long}`, 'content-security-policy: img-src *'],
  });
  for (const target of [id, id, id, 'x'])
    t.has((await edge.get(target)).headers, { 'x-node': 'a, b', 'x-long': long });
  t.equal((await edge.get(id)).headers['content-security-policy'], 'sandbox, img-src *');
});

t.test('values that would break a response are refused at start', async (t) => {
  for (const [key, values] of Object.entries({
    'edge.response_header': ['Content-Length: 1', 'No colon', 'X: 年', 'Bad name: 1'],
    'edge.cors.origins': ['shop.example', 'https://shop.example/cart', 'https://*.example'],
    'edge.referers': ['https://shop.example', 'shop.*', 'a b'],
    'edge.trusted_proxies': ['10.0.0.0/33', 'proxy.example'],
  })) {
    for (const value of values)
      await t.rejects(new Site(t).serve({ [key]: value }), { code: 'CONFIG_INVALID', message: key }, value);
  }
});
