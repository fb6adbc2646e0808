// The upload page, in Chromium. SCREENSHOTS=DIRECTORY keeps pictures of it.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import sharp from 'sharp';
import t from 'tap';
import { apiClient, md5, startApi, tokenFor } from '../support/api.js';
import { NEEDS_CHROMIUM, openPage } from '../support/browser.js';
import { eventually } from '../support/client.js';
import { now, TOKENS_ON } from '../support/site.js';
import { SLOW } from '../support/stores.js';
import { entriesOf, NEEDS_READERS } from '../support/zip.js';

const MB = 2 ** 20;
const skip = SLOW.skip || NEEDS_CHROMIUM.skip;
if (!skip) t.setTimeout(900_000);

const api = await startApi(t, {
  ...TOKENS_ON,
  'edge.thumbnail.sizes': '640x640, 96x96',
  'edge.api.max_file_size': '20MB',
  'edge.api.denied_extensions': 'exe',
});
const { site } = api;

/** A proxy before the node. While `meddle(request, response)` gives true, a request goes no further. */
async function startFront(t, node) {
  const front = { passed: [], meddle: () => false, beforeAnswer() {} };
  const server = http.createServer((request, response) => {
    if (front.meddle(request, response)) return void request.resume();
    const { method, url, headers } = request;
    const onward = http.request(node.url + url, { method, headers }, async (answer) => {
      await front.beforeAnswer(url);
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
async function visit(
  t,
  { node = api, token = tokenFor(t.name.slice(0, 40)), fragment = `#token=${token}`, ...options } = {},
) {
  const front = await startFront(t, node);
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
    /** The API, as the page's owner. */
    client: apiClient(node.url, token),
    /** Presses a button, and gives the name and the text of what the browser saves. */
    async save(name) {
      const [download] = await Promise.all([page.waitForEvent('download'), press(name)]);
      return [download.suggestedFilename(), fs.readFileSync(await download.path(), 'utf8')];
    },
    listed: () => page.locator('#stored .title').allTextContents(),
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
  await page.locator('#rows').getByRole('button', { name: 'Copy link: photo.png' }).press('Enter');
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
  await shows('#token-problem', 'The token has expired');
  await shows('#rows li', /fine\.txt\s*Waiting/);
  await screenshot('token');

  const troubles = [(response) => response.writeHead(503).end(), (response) => response.writeHead(413).end()];
  front.meddle = ({ url }, response) => url === '/upload/chunk' && troubles.shift()?.(response);
  await enter(` Bearer ${tokenFor('小明', 'upload')} `);
  await shows('#owner', '小明');
  await shows('#rows li', /fine\.txt\s*Failed: a proxy/);
  await shows('#rows li', /large\.bin\s*Failed: .* up to 20 MB/);
  await shows('#rows li', /setup\.exe\s*Failed: the server does not take this type of file/);
  await press('Retry: fine.txt');
  await shows('#count', '1 of 3 files done · 2 failed');
  await shows('#stored-state', 'does not allow listing');
  await screenshot('failed');
  t.equal(await page.evaluate(() => globalThis.document.documentElement.scrollWidth), 390, 'it fits a phone');

  await press('Remove: setup.exe');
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

  const [download] = await Promise.all([page.waitForEvent('download'), press('Download zip: 假期')]);
  t.equal(download.suggestedFilename(), '假期.zip');
  t.strictSame(
    (await entriesOf(await download.path())).map(({ name, md5 }) => [name, md5]),
    Object.entries(files).map(([name, data]) => [name, md5(data)]),
  );
});

t.test(
  'stored files are listed by folder and in pages, and can be saved and deleted',
  NEEDS_CHROMIUM,
  async (t) => {
    const { page, client, errors, shows, press, choose, save, listed, focused, screenshot } = await visit(t);
    await shows('#stored-state', 'There are no files here');
    const names = Array.from({ length: 51 }, (_, number) => `${100 + number}.txt`);
    await Promise.all(names.map((name) => client.upload(name, name, { path: `trip #1/day 1/${name}` })));
    await api.upload("another owner's", 'secret.txt');
    const twin = await client.upload('by the API', '报告 100%.txt');
    await choose(site.write('listed/报告 100%.txt', 'by the page'));
    await shows('#stored li:nth-child(3)', '报告');
    await screenshot('stored');

    await page.reload();
    await shows('#stored li:nth-child(3)', '报告');
    t.strictSame(await listed(), ['trip #1', '报告 100%.txt', '报告 100%.txt'], 'neither hides the other');
    await client.call('DELETE', `/api/files/${twin.id}`);
    await page.locator('#stored li', { hasText: '10 B' }).getByRole('button', { name: 'Download' }).click();
    await shows('#stored .problem', 'it is no longer on the server');
    await press('Refresh');
    await page.locator('#stored li:nth-child(3)').waitFor({ state: 'detached' });
    t.strictSame(await save('Download: 报告 100%.txt'), ['报告 100%.txt', 'by the page']);

    for (const name of ['trip #1', 'day 1']) await page.getByRole('link', { name }).press('Enter');
    await shows('#stored li', '100.txt');
    await page.reload();
    await shows('#stored-page', 'Page 1');
    await shows('#stored li', '100.txt');
    t.strictSame(await listed(), names.slice(0, 50));
    await press('Next');
    await shows('#stored-page', 'Page 2');
    t.strictSame(await listed(), ['150.txt']);
    await screenshot('folder');

    const inFolder = async () => (await client.get('/api/folders')).json.files;
    const { url } = (await inFolder()).at(-1);
    page.removeAllListeners('dialog').once('dialog', (dialog) => dialog.dismiss());
    await press('Delete: 150.txt');
    await save('Download: 150.txt');
    t.equal((await inFolder()).length, 51, 'it asks first');
    page.once('dialog', (dialog) => dialog.accept());
    await press('Delete: 150.txt');
    await shows('#stored-notice', 'Deleted 150.txt');
    await shows('#stored li', '100.txt');
    t.equal(await focused(), 'stored-title');
    t.equal((await inFolder()).length, 50);
    await eventually(async () => (await api.anonymous.get(url)).status === 404);

    const [replaced] = await inFolder();
    await client.upload('newer', replaced.name, { path: replaced.path });
    page.once('dialog', (dialog) => dialog.accept());
    await press('Delete: 100.txt');
    await shows('#stored-notice', 'Deleted 100.txt');
    t.equal((await client.get(`/api/files/${replaced.id}`)).status, 404, 'also once its path was taken');
    await page.goBack();
    await shows('#stored li', 'day 1');
    t.strictSame(
      errors.filter((error) => !error.includes('404')),
      [],
    );
  },
);

t.test('Remove and Discard cancel on the server', NEEDS_CHROMIUM, async (t) => {
  const { page, client, front, shows, press, choose } = await visit(t);
  const data = randomBytes(5 * MB);
  const [file, copy] = ['a.mov', 'b.mov'].map((name) => site.write(`cancel/${name}`, data));
  const chunks = async () => (await client.get(`/upload/check?fileMd5=${md5(data)}`)).json.chunks.length;
  const begin = async (files) => {
    front.allowChunks(1);
    await choose(files);
    await eventually(async () => (await chunks()) === 1);
  };

  await begin([file, copy]);
  for (const state of ['Sending', 'Checking']) await shows('#rows .state', state);
  await press('Pause all');
  await press('Remove: a.mov');
  await shows('#count', '0 of 1 file done');
  t.equal(await chunks(), 1, 'an equal file still needs the chunk');
  await press('Remove: b.mov');
  await shows('#notice', 'Cancelled on the server');
  t.equal(await chunks(), 0);

  await begin(file);
  await page.reload();
  await press('Discard');
  await shows('#notice', 'Cancelled on the server');
  t.equal(await chunks(), 0);

  await begin(file);
  await press('Remove: a.mov');
  await shows('#notice', 'Cancelled on the server');
  t.equal(await chunks(), 0, 'also while it is being sent');
});

t.test('Remove says so when the server stores the file all the same', NEEDS_CHROMIUM, async (t) => {
  const { page, front, shows, press, choose } = await visit(t);
  for (const [name, data, route, state, buttons] of [
    ['merged.txt', 'one', '/upload/merge', 'Storing', ['Remove']],
    ['paused.txt', 'two', '/upload/merge', 'Storing', ['Pause', 'Remove']],
    ['copied.txt', 'one', '/upload/check', 'Checking', ['Remove']],
  ]) {
    const held = new Promise((resolve) => {
      front.beforeAnswer = (url) => url.startsWith(route) && new Promise(resolve);
    });
    await choose(site.write(`late/${name}`, data));
    const answer = await held;
    await shows('#rows .state', state);
    for (const button of buttons) await press(`${button}: ${name}`);
    await page.locator('#uploads').waitFor({ state: 'hidden' });
    answer();
    await shows('#notice', `${name} was already being stored`);
    t.match(await page.textContent('#notice'), 'You can delete it');
    await shows('#stored li', name);
  }
});

t.test('no name can disguise its extension', NEEDS_CHROMIUM, async (t) => {
  const { page, shows, press, choose, save, screenshot } = await visit(t);
  const names = [
    'a\u202egpj.scr',
    'b\u2067gpj\u200f.scr',
    'שלום.jpg.scr',
    'צילום.7z',
    'c\u061c.jpg\u2028.scr',
  ];
  await choose(names.map((name) => site.write(`bidi/${name}`, name)));
  await shows('#stored li:nth-child(5)', 'B');
  t.notMatch(await page.content(), /[\p{Bidi_Control}\u2028]/u);
  const rightmost = await page.locator('.name, .title').evaluateAll((elements) =>
    elements.map((element) => {
      const characters = [];
      const { document } = globalThis;
      const walker = document.createTreeWalker(element, globalThis.NodeFilter.SHOW_TEXT);
      for (let node; (node = walker.nextNode());) {
        for (let at = 0; at < node.length; at++) {
          const range = document.createRange();
          range.setStart(node, at);
          range.setEnd(node, at + 1);
          characters.push([range.getBoundingClientRect().x, node.data[at]]);
        }
      }
      return characters
        .sort(([a], [b]) => a - b)
        .map(([, character]) => character)
        .join('')
        .replace(/.*\./, '');
    }),
  );
  const extensions = names.toSorted().map((name) => name.replace(/.*\./s, ''));
  t.strictSame(rightmost, [...extensions, ...extensions], 'as it is drawn, in both lists');
  await screenshot('names');
  t.equal((await save('Download: a\ufffdgpj.scr'))[0], 'a_gpj.scr');
  const [dialog] = await Promise.all([page.waitForEvent('dialog'), press('Delete: a\ufffdgpj.scr')]);
  t.match(dialog.message(), 'a\ufffdgpj.scr');
  await shows('#count', '4 of 4 files done');
});

t.test('in Chinese, errors included', NEEDS_CHROMIUM, async (t) => {
  const node = await startApi(t, {
    'edge.api.allowed_extensions': 'jpg, pdf',
    'edge.api.max_file_size': '2MB',
  });
  const { page, front, shows, press, choose, screenshot } = await visit(t, {
    node,
    token: tokenFor('小明', 'upload read delete', { exp: now() - 600 }),
    locale: 'zh-CN',
    viewport: { width: 390, height: 700 },
  });
  await shows('#token-problem', '令牌已过期');
  await screenshot('zh-token');
  await page.getByLabel('访问令牌').fill(tokenFor('小明'));
  await press('确定');
  const files = { '合同.pdf': '1', '安装.exe': '2', '全景.jpg': Buffer.alloc(3 * MB), '甲\\..\n.pdf': '3' };
  await choose(
    Object.entries(files).map(([name, data]) => site.write(`中文/${name}`, data)),
    '选择文件',
  );
  await shows('#count', '共 4 个文件，已完成 1 个 · 失败 3 个');
  await shows('#rows .state', '上传失败：仅支持以下文件类型：.jpg、.pdf');
  await shows('#rows .state', '上传失败：单个文件不能超过 2 MB');
  await shows('#rows .state', '上传失败：文件名或路径过长，或含有不允许的字符');

  const full = JSON.stringify({ error: { code: 'no_space', message: 'at most 2097152 bytes' } });
  front.meddle = ({ method, url }, response) =>
    (url === '/upload/chunk' && response.writeHead(507).end(full)) ||
    (method === 'DELETE' && response.writeHead(500).end());
  await choose(site.write('中文/照片.jpg', '4'), '选择文件');
  await shows('#rows .state', '服务器空间不足');
  await press('删除：合同.pdf');
  await shows('#stored .problem', '无法删除“合同.pdf”：发生意外错误（HTTP 500）。');
  await screenshot('zh');

  t.equal(await page.getAttribute('html', 'lang'), 'zh-CN');
  const said = await page
    .locator('[data-text], [aria-label]')
    .evaluateAll((elements) => elements.map((element) => element.ariaLabel ?? element.textContent));
  t.strictSame(
    said.filter((text) => !/\p{Script=Han}/u.test(text)),
    [],
  );
  t.equal(await page.evaluate(() => globalThis.document.documentElement.scrollWidth), 390, 'it fits a phone');
});

t.test('a file that finds no room waits for the others', NEEDS_CHROMIUM, async (t) => {
  const { front, shows, choose } = await visit(t);
  const full = JSON.stringify({ error: { code: 'no_space' } });
  const held = [];
  // The first chunk is held until the second has been refused.
  front.meddle = ({ url }, response) => {
    if (url !== '/upload/chunk' || held.push(response) > 2) return false;
    if (held.length === 2) response.writeHead(507).end(full);
    return true;
  };
  await choose(['a', 'b'].map((name) => site.write(`room/${name}`, name)));
  await eventually(() => held.length === 2);
  await shows('#rows .state', 'Waiting');
  held[0].writeHead(503).end();
  await shows('#count', '2 of 2 files done');
});

t.test('thousands of files', { skip, timeout: 600_000 }, async (t) => {
  const { page, front, shows, press, drop, screenshot } = await visit(t);
  for (let number = 1000; number < 3000; number++) site.write(`many/${number}.txt`, `file ${number}`);
  front.allowChunks(5);
  await drop(path.join(site.dir, 'many'));
  await shows('#count', '5 of 2,000 files done');
  await press('Pause all');
  await shows('#count', '1,995 paused');
  await page.locator('#next').press('Enter');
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
