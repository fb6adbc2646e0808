// The upload page, in Chromium. SCREENSHOTS=DIRECTORY keeps pictures of it.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import sharp from 'sharp';
import t from 'tap';
import { md5, startGateway, tokenFor } from '../support/api.js';
import { NEEDS_CHROMIUM, openPage } from '../support/browser.js';
import { eventually } from '../support/client.js';
import { now, TOKENS_ON } from '../support/site.js';
import { SLOW } from '../support/stores.js';
import { entriesOf, NEEDS_READERS } from '../support/zip.js';

const MB = 2 ** 20;
const skip = SLOW.skip || NEEDS_CHROMIUM.skip;
if (!skip) t.setTimeout(900_000);

const api = await startGateway(t, {
  ...TOKENS_ON,
  'edge.thumbnail.sizes': '640x640, 96x96',
  'edge.api.max_file_size': '20MB',
  'edge.api.denied_extensions': 'exe',
});
const { site } = api;

/** A proxy before the gateway. While `meddle(request, response)` gives true, a request goes no further. */
async function startFront(t) {
  const front = { passed: [], meddle: () => false };
  const server = http.createServer((request, response) => {
    if (front.meddle(request, response)) return void request.resume();
    const { method, url, headers } = request;
    const onward = http.request(api.url + url, { method, headers }, (answer) => {
      front.passed.push(url);
      answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    });
    request.pipe(onward.on('error', () => response.destroy()));
    response.on('close', () => onward.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  front.url = `http://127.0.0.1:${server.address().port}`;
  front.chunksPassed = () => front.passed.filter((url) => url === '/upload/chunk').length;
  /** Lets `count` more chunks through, and leaves the rest unanswered. */
  front.allowChunks = (count) => (front.meddle = ({ url }) => url === '/upload/chunk' && count-- <= 0);
  return front;
}

/** Opens the page for an owner of its own, unless `fragment` says otherwise. */
async function visit(t, { fragment = `#token=${tokenFor(t.name.slice(0, 40))}`, ...options } = {}) {
  const front = await startFront(t);
  const opened = await openPage(t, { permissions: ['clipboard-read', 'clipboard-write'], ...options });
  const { page } = opened;
  page.on('dialog', (dialog) => dialog.accept());
  await page.goto(`${front.url}/upload${fragment}`);
  const press = (name) => page.getByRole('button', { name, exact: true }).press('Enter');
  return {
    ...opened,
    front,
    press,
    async choose(files, button = 'Choose files') {
      const [chooser] = await Promise.all([page.waitForEvent('filechooser'), press(button)]);
      await chooser.setFiles(files);
    },
    async drop(...files) {
      const devtools = await page.context().newCDPSession(page);
      const data = { items: [], files, dragOperationsMask: 1 };
      for (const type of ['dragEnter', 'dragOver', 'drop'])
        await devtools.send('Input.dispatchDragEvent', { type, x: 20, y: 20, data });
    },
    served: async (name) =>
      (await api.anonymous.get(await page.getByRole('link', { name }).getAttribute('href'))).body,
    copied: () => page.evaluate(() => navigator.clipboard.readText()),
    focused: () => page.evaluate(() => globalThis.document.activeElement.id),
    async screenshot(name) {
      const { SCREENSHOTS } = process.env;
      if (SCREENSHOTS)
        await page.screenshot({
          path: path.join(SCREENSHOTS, `${name}.png`),
          fullPage: true,
          caret: 'initial',
        });
    },
  };
}

t.test('the page allows nothing from outside, and serves only its own files', async (t) => {
  const { status, headers } = await api.anonymous.get('/upload/');
  t.equal(status, 200);
  t.match(headers['content-security-policy'], /^default-src 'none'; script-src 'self';/);
  t.notMatch(headers['content-security-policy'], /unsafe|\*|http/);
  for (const name of ['nothing.js', '..%2Froutes.js'])
    t.equal((await api.get(`/upload/assets/${name}`)).status, 404);
});

t.test('files, links and thumbnails', NEEDS_CHROMIUM, async (t) => {
  const { page, front, requested, errors, shows, press, choose, drop, served, copied, screenshot } =
    await visit(t);
  t.equal(page.url(), `${front.url}/upload/`, 'the token has left the address bar');
  const create = { width: 600, height: 400, channels: 3, background: 'teal' };
  const files = {
    '<img src=x onerror=alert(1)>.txt': 'markup',
    empty: '',
    'photo.png': await sharp({ create }).png().toBuffer(),
    '报告 100%.bin': randomBytes(5 * MB),
  };
  await choose(Object.entries(files).map(([name, data]) => site.write(`files/${name}`, data)));
  await shows('#count', '4 of 4 files done');
  await shows('#outcome', '4 of 4 files done');
  t.strictSame(await page.locator('.name').allTextContents(), Object.keys(files));
  for (const [name, data] of Object.entries(files)) t.equal(md5(await served(name)), md5(data), name);
  t.strictSame(
    await page.locator('#rows img').evaluate((image) => [image.naturalWidth, image.naturalHeight]),
    [96, 64],
    'the one picture is a thumbnail of the smallest size',
  );

  const links = await page.locator('.name').evaluateAll((names) => names.map(({ href }) => href));
  await press('Copy all links');
  await shows('#notice', '4 links copied');
  t.equal(await copied(), links.join('\n'));
  await page.evaluate(() => (navigator.clipboard.writeText = undefined));
  await press('Copy link: photo.png');
  await shows('#notice', 'Link copied');
  t.equal(await copied(), links[2], 'also as on a page served by plain HTTP');

  const chunksBefore = front.chunksPassed();
  await drop(site.write('files/again.bin', files['报告 100%.bin']));
  await shows('#rows li', /again\.bin\s*Done · 5 MB · instant/);
  t.equal(front.chunksPassed(), chunksBefore);
  t.strictSame(
    requested.filter((url) => !url.startsWith(front.url) || /eyJ/.test(url.split('#')[0])),
    [],
  );
  t.strictSame(errors, []);
  t.match(page.workers()[0].url(), /hash-worker/, "hashing is off the page's thread");
  await screenshot('done');
});

t.test('pause, reload and resume', NEEDS_CHROMIUM, async (t) => {
  const { page, front, shows, press, choose, served, screenshot } = await visit(t, { colorScheme: 'dark' });
  const data = randomBytes(16 * MB);
  const file = site.write('film.mov', data);
  front.allowChunks(1);
  await choose(file);
  await shows('#rows .state', /Sending · 12 MB of 16 MB · [\d.]+ \w+\/s/);
  await shows('#total', /^12 MB of 16 MB/);
  await screenshot('sending');
  await press('Pause: film.mov');
  await shows('#rows .state', 'Paused · 4 MB of 16 MB');

  front.allowChunks(1);
  await page.keyboard.press('Enter');
  await shows('#rows .state', /Sending · 16 MB of 16 MB.*resumed from 4 MB/);
  await press('Pause all');
  await shows('#rows .state', 'Paused · 8 MB of 16 MB');

  await page.reload();
  await shows('#unfinished li', 'film.mov · 8 MB of 16 MB sent');
  await screenshot('unfinished');
  front.allowChunks(Infinity);
  await choose(file);
  await shows('#rows .state', 'Done · 16 MB · resumed from 8 MB');
  t.equal(front.chunksPassed(), 4, 'no chunk was stored twice');
  t.equal(md5(await served('film.mov')), md5(data));
  await page.reload();
  t.notOk(await page.isVisible('#unfinished'));
});

t.test('a file that changes on the way is not taken for the old one', { skip }, async (t) => {
  const { front, shows, press, choose, served } = await visit(t);
  const file = site.write('draft.txt', 'first');
  front.allowChunks(0);
  await choose(file);
  await shows('#rows .state', 'Sending · 5 B of 5 B');
  await press('Pause all');
  fs.writeFileSync(file, 'later');
  fs.utimesSync(file, now() + 60, now() + 60);
  front.allowChunks(Infinity);
  await shows('#rows .state', 'Paused');
  await press('Resume all');
  await shows('#rows .state', /Failed: .* changed or moved, add it again/);
  await choose(file);
  await shows('#count', '1 of 2 files done');
  t.equal(String(await served('draft.txt')), 'later');
});

t.test('tokens and failures', { skip }, async (t) => {
  const { page, front, shows, press, choose, focused, screenshot } = await visit(t, {
    fragment: '',
    viewport: { width: 390, height: 700 },
  });
  const enter = async (token) => {
    t.equal(await focused(), 'token');
    await page.getByLabel('Token').fill(token);
    await page.keyboard.press('Enter');
  };
  await shows('#token-help', 'fdfs-edge sign');
  await enter('hunter2');
  await shows('#token-problem', 'not a token');
  await enter(tokenFor('小明', 'upload', { exp: now() - 600 }));
  const large = site.write('failing/large.bin', '');
  fs.truncateSync(large, 21 * MB);
  await choose([large, site.write('failing/setup.exe', 'MZ'), site.write('failing/fine.txt', 'fine')]);
  await shows('#token-problem', /refuses the token.*expired/);
  await shows('#rows li', /fine\.txt\s*Waiting/);
  await screenshot('token');

  const troubles = [(response) => response.writeHead(503).end(), (response) => response.writeHead(413).end()];
  front.meddle = ({ url }, response) => url === '/upload/chunk' && troubles.shift()?.(response);
  await enter(` Bearer ${tokenFor('小明', 'upload')} `);
  await shows('#owner', '小明');
  await shows('#rows li', /fine\.txt\s*Failed: a proxy/);
  await shows('#rows li', /large\.bin\s*Failed: .* up to 20 MB/);
  await shows('#rows li', /setup\.exe\s*Failed: \.exe files are refused/);
  await press('Retry: fine.txt');
  await shows('#count', '1 of 3 files done · 2 failed');
  await page.getByLabel('Download a folder').fill('none');
  await press('Download zip');
  await shows('#zip-problem', /scope.*read|read.*scope/);
  await screenshot('failed');
  t.equal(await page.evaluate(() => globalThis.document.documentElement.scrollWidth), 390, 'it fits a phone');

  await press('Remove setup.exe from the list');
  await shows('#count', '1 of 2 files done');
  t.equal(await focused(), 'count', 'the focus is not lost with the row');
  await press('Clear done and failed');
  await page.locator('#uploads').waitFor({ state: 'hidden' });
  t.equal(await focused(), 'pick-files');
});

t.test('folders, and a zip of one', { skip: NEEDS_CHROMIUM.skip || NEEDS_READERS.skip }, async (t) => {
  const { page, front, shows, press, choose, drop } = await visit(t);
  const files = { '假期/a.txt': 'same', '假期/day 1/b.txt': 'same', '假期/day 1/c.txt': 'other' };
  for (const [name, data] of Object.entries(files)) site.write(name, data);
  await choose(path.dirname(site.write('picked/d.txt', 'picked')), 'Choose a folder');
  await shows('#rows li', /picked\/d\.txt\s*Done/);
  await drop(path.join(site.dir, '假期'));
  await shows('#count', '4 of 4 files done');
  t.equal(front.chunksPassed(), 3, 'equal files are sent once');

  const [download] = await Promise.all([page.waitForEvent('download'), press('Download zip')]);
  t.equal(download.suggestedFilename(), '假期.zip');
  t.strictSame(
    (await entriesOf(await download.path())).map(({ name, md5 }) => [name, md5]),
    Object.entries(files).map(([name, data]) => [name, md5(data)]),
  );
});

t.test('thousands of files', { skip, timeout: 600_000 }, async (t) => {
  const { page, front, shows, press, drop, screenshot } = await visit(t);
  for (let number = 1000; number < 3000; number++) site.write(`many/${number}.txt`, `file ${number}`);
  front.allowChunks(5);
  await drop(path.join(site.dir, 'many'));
  await shows('#count', '5 of 2,000 files done');
  await press('Pause all');
  await shows('#count', '1,995 paused');
  await press('Next');
  await shows('#page', 'Page 2 of 40');
  t.equal(await page.locator('#rows li').count(), 50);
  await shows('#rows li:first-child', 'many/1050.txt');
  await page.getByLabel('Show').selectOption('done');
  t.equal(await page.locator('#rows li').count(), 5);
  await screenshot('many');

  front.allowChunks(Infinity);
  await press('Resume all');
  await eventually(
    async () => (await page.textContent('#count')) === '2,000 of 2,000 files done',
    undefined,
    500_000,
  );
  t.equal(front.chunksPassed(), 2000);
});
