import { once } from 'node:events';
import http from 'node:http';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { launchCli, runCli, startNginx } from '../support/programs.js';
import { mint, now, SECRET, Site, TOKENS_ON } from '../support/site.js';

const logOf = (targets) =>
  targets
    .map((target) => `192.0.2.1 - - [23/Dec/2026:10:00:00 +0800] "GET ${target} HTTP/1.1" 200 5 "-" "curl"\n`)
    .join('');

/** A server whose `answers` are `[status, headers, body]` or a handler, by target. */
async function scripted(site, answers = {}) {
  const requests = [];
  const server = http.createServer((request, response) => {
    requests.push(request);
    const answer = answers[request.url] ?? [404];
    if (typeof answer === 'function') return answer(response);
    response.writeHead(answer[0], answer[1]).end(answer[2] && Buffer.from(answer[2]));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  site.cleanups.push(close);
  return { url: `http://127.0.0.1:${server.address().port}`, requests, close };
}

const compare = (site, old, fresh, targets, ...flags) =>
  runCli(site, [
    'compare',
    old.url,
    fresh.url,
    site.write('access.log', logOf(targets)),
    '--rate',
    '1000',
    ...flags,
  ]);

/** What the report says of each link that it lists. */
const listed = (stdout) =>
  Object.fromEntries(
    Array.from(
      stdout.matchAll(/^(DIFFERS|FAILED|deliberate) (\S+)\n {2}(.*)/gm),
      ([, word, link, detail]) => [link, `${word} ${detail}`],
    ),
  );

t.test('each kind of difference is listed, counted apart or passed over', async (t) => {
  const site = new Site(t);
  const typed = (type) => [200, { 'content-type': type }, 'x'];
  const named = (disposition) => [200, { 'content-disposition': disposition }, 'x'];
  const chinese = named(`attachment; filename="??.pdf"; filename*=UTF-8''%E6%8A%A5%E5%91%8A.pdf`);
  const cases = {
    '/same': [[200, {}, 'x'], typed('application/octet-stream')],
    '/error-pages': [
      [404, {}, 'a'],
      [404, {}, 'b'],
    ],
    '/spelling': [typed('Text/Plain;charset="UTF-8"'), typed('text/plain; charset=utf-8')],
    '/utf-8': [named('attachment; filename="\xe6\x8a\xa5\xe5\x91\x8a.pdf"'), chinese],
    '/gbk': [named('attachment; filename="\xb1\xa8\xb8\xe6.pdf"'), chinese],
    '/escaped': [named('attachment;filename=%E6%8A%A5%E5%91%8A.pdf'), chinese],
    '/gone': [[200], [404], /^DIFFERS status: 200 -> 404/],
    '/opened': [[403], [200], /^DIFFERS status: 403 -> 200/],
    '/closed': [[200, {}, 'file'], [403, {}, 'picture'], /^DIFFERS status: 200 -> 403/],
    '/bytes': [[200, {}, 'a'], [200, {}, 'b'], /^DIFFERS bytes/],
    '/charset': [typed('text/plain; charset=gbk'), typed('text/plain'), /^DIFFERS type/],
    '/forced.pdf': [typed('application/octet-stream'), typed('application/pdf'), /^DIFFERS type/],
    '/name': [named('attachment; filename=a.pdf'), chinese, /name: attachment a.pdf -> attachment 报告.pdf/],
    '/moved': [[302, { location: '/a' }], [302, { location: '/b' }], /^DIFFERS location: \/a -> \/b/],
    '/no-token': [[400], [403], /^deliberate .*token/],
    '/picture': [[200, {}, 'picture'], [403, {}, 'picture'], /^deliberate .*token/],
    '/no-id': [[200, { 'last-modified': new Date(0).toUTCString() }], [400], /^deliberate .*no file/],
    '/a.js': [typed('application/javascript'), typed('text/javascript'), /^deliberate/],
    '/a.ofd': [typed('application/octet-stream'), typed('application/ofd'), /^deliberate/],
    '/a.wav': [typed('application/octet-stream'), typed('audio/x-wav'), /^deliberate .*does not know/],
    '/a.exe': [typed('application/octet-stream'), typed('application/x-msdownload'), /^deliberate/],
    '/shown.exe': [typed('application/octet-stream'), typed('text/plain'), /^DIFFERS type/],
    '/page.wav': [typed('application/octet-stream'), typed('image/svg+xml'), /^DIFFERS type/],
    '/no-extension': [typed('application/octet-stream'), typed('image/png'), /^DIFFERS type/],
    '/a.css': [typed('text/css'), typed('text/css; charset=utf-8'), /^deliberate .*edge\.charset/],
    '/lost.css': [typed('text/css; charset=gbk'), typed('text/css'), /^DIFFERS type/],
    '/a.txt': [typed('text/plain'), typed('text/plain; charset=utf-8'), /^DIFFERS type/],
    '/50x.html': [[200], [404], /^deliberate .*error page/],
    '/slash': [named('attachment; filename="a/b"'), named('attachment; filename=a_b'), /^deliberate/],
    '/': [[200, {}, '<html><title>Welcome to nginx!</title>'], [404], /^deliberate/],
    '/both-fail': [[502], [503], /^FAILED old: 502/],
    '/cut': [
      (response) => response.writeHead(200, { 'content-length': 9 }).write('x', () => response.destroy()),
      [200],
      /^FAILED old: the body was cut short/,
    ],
    '/silent': [() => {}, [200], /^FAILED old: silent for 2 s/],
  };
  const side = (index) =>
    scripted(site, Object.fromEntries(Object.entries(cases).map(([link, row]) => [link, row[index]])));
  const { code, stdout } = await compare(
    site,
    await side(0),
    await side(1),
    Object.keys(cases),
    '-v',
    '--timeout',
    '2',
  );
  t.equal(code, 1);
  for (const [link, [, , expected]] of Object.entries(cases))
    t.match(listed(stdout)[link] ?? 'same', expected ?? /^same/, link);
  t.match(stdout, /6 {2}the same\n +11 {2}different on purpose\n.* 13 {2}different\n +3 {2}failed/s);
});

t.test('it asks only the two servers, once for each link, and no faster than the rate', async (t) => {
  const site = new Site(t);
  const third = await scripted(site);
  const host = new URL(third.url).host;
  const answers = { '/file': [200, {}, 'x'], '/away': [302, { location: `${third.url}/file` }] };
  const [old, fresh] = [await scripted(site, answers), await scripted(site, answers)];
  const targets = ['/file', '/file', '/away', `${third.url}/a`, `//${host}/b`, `@${host}/c`, `/\\x5C${host}`];
  const began = performance.now();
  const { code, stdout } = await compare(site, old, fresh, targets, '--rate', '4', '-H', 'Host: img.example');
  t.ok(performance.now() - began >= 990, 'five links at four a second');
  t.equal(code, 0, stdout);
  t.same(third.requests, []);
  for (const { requests } of [old, fresh]) {
    t.same(
      requests.map(({ url }) => url).sort(),
      ['/file', '/away', '/a', `//${host}/b`, `/\\${host}`].sort(),
    );
    t.equal(requests[0].headers.host, 'img.example');
  }
});

t.test('a run that proves nothing fails', async (t) => {
  const site = new Site(t);
  const [old, fresh] = [await scripted(site), await scripted(site)];
  t.match(await compare(site, old, fresh, []), { code: 1, stderr: /nothing was compared/ });
  t.match(await compare(site, old, fresh, ['/a']), { code: 1, stdout: /Nothing is proved/ });
  t.match(await compare(site, old, old, ['/a']), { code: 1, stderr: /are the same/ });
  for (const server of [old, fresh]) server.close();
  const many = Array.from({ length: 100 }, (_, index) => `/${index}`);
  t.match(await compare(site, old, fresh, many), { code: 1, stdout: /ECONNREFUSED.*not asked for/s });
});

t.test('logs may be gzipped, UTF-16, piped or damaged', async (t) => {
  const site = new Site(t);
  const answers = { '/1': [200, {}, 'x'] };
  const urls = [(await scripted(site, answers)).url, (await scripted(site, answers)).url];
  const files = [
    site.write('a.log.1', Buffer.concat([gzipSync(logOf(['/1'])), gzipSync(logOf(['/2']))])),
    site.write('b.log', Buffer.from(`\ufeff${logOf(['/3']).replace('\n', '\r\n')}`, 'utf16le')),
    site.write('c.log', `${'\0'.repeat(300_000)}\n${logOf(['/4']).trim()}`),
  ];
  const run = launchCli(site, ['compare', ...urls, ...files, '-']);
  run.child.stdin.end(gzipSync(logOf(['/5'])));
  t.equal(await run.exit, 0, run.stderr);
  t.match(run.stdout, /Log lines: 6, .* 1 with no usable request\. Distinct GETs: 5\./);

  for (const [data, stderr] of [
    [gzipSync(logOf(['/1'])).subarray(0, 40), /gzip data is damaged/],
    ['BZh91AY', /bzcat/],
  ]) {
    t.match(await runCli(site, ['compare', ...urls, site.write('bad', data)]), { code: 1, stderr });
  }
});

t.test('with -c, expired tokens are signed afresh, and none is shown', async (t) => {
  const [site, other] = [new Site(t), new Site(t)];
  const [same, changed] = [mint(), mint()];
  for (const file of [same, changed]) site.put(file);
  other.put(same);
  const settings = { ...TOKENS_ON, 'edge.rewrite': '^/files/(.*) /group1/M00/$1' };
  const [old, fresh] = [await site.serve(settings), await other.serve(settings)];
  const expired = ({ id }) => signLink(id, { secret: SECRET, timestamp: now() - 86400 });
  const targets = [expired(same), `${expired(changed)}&signature=hidden`, `/${changed.id}`];

  t.match(await compare(site, old, fresh, targets), {
    code: 1,
    stdout: /for 2 of the signed links\. Give -c/,
  });
  const { code, stdout } = await compare(site, old, fresh, targets, '-c', site.conf);
  t.equal(code, 1);
  t.same(Object.values(listed(stdout)), ['DIFFERS status: 200 -> 404']);
  t.match(stdout, `${changed.id}?token=***&ts=`);
  t.notMatch(stdout, /[\da-f]{32}|hidden/);
  t.equal(
    (
      await compare(
        site,
        old,
        fresh,
        [`/${same.id.replace('group1/M00', 'files')}?token=***&ts=${now()}`],
        '-c',
        site.conf,
      )
    ).code,
    0,
  );
});

const skip = !process.env.FASTDFS_NGINX && 'set FASTDFS_NGINX to an nginx with the module';
t.test("the module's own log shows no difference but the deliberate ones", { skip }, async (t) => {
  const site = new Site(t);
  const spare = await scripted(site);
  spare.close();
  const edge = await site.serve({
    ...TOKENS_ON,
    base_path: site.dir,
    store_path0: `${site.dir}/store0`,
    store_path1: `${site.dir}/store1`,
    url_have_group_name: true,
    'http.anti_steal.token_check_fail': site.write('denied.png', 'picture'),
    'http.mime_types_filename': site.write('mime.types', 'text/plain txt\nimage/png png\n'),
    'http.default_content_type': 'application/octet-stream',
  });
  const types = 'types { text/plain txt; image/x-ms-bmp bmp; } default_type application/octet-stream;';
  const server = `listen ${new URL(spare.url).host}; access_log ${site.dir}/real.log; location /group1/ { ngx_fastdfs_module; }`;
  const nginx = await startNginx(site, spare.url, `${types} server { ${server} }`, process.env.FASTDFS_NGINX);

  const files = ['txt', 'bmp', 'apk'].map((extension) => site.add({ extension }));
  const [link, ...links] = files.map(({ id }) => signLink(id, { secret: SECRET }));
  const names = [
    '%E6%8A%A5%E5%91%8A.txt',
    '\xe6\x8a\xa5.txt',
    '%B1%A8%B8%E6.txt',
    '%25E6%258A%25A5.txt',
    'a+b.txt',
    'a%2Fb',
    '100%25.txt',
    'a%2541.txt',
  ];
  for (const target of [
    link,
    ...links,
    ...names.map((name) => `${link}&filename=${name}`),
    `/${files[0].id}`,
    `/${files[0].id}?token=0&ts=0&wrong`,
    signLink(mint().id, { secret: SECRET }),
    '/group1/junk',
    '/favicon.ico',
  ]) {
    await nginx.get(target.slice(1));
  }
  const { code, stdout } = await runCli(site, [
    'compare',
    spare.url,
    edge.url,
    `${site.dir}/real.log`,
    '-v',
    '-c',
    site.conf,
  ]);
  t.equal(code, 0, stdout);
  t.match(stdout, /the same bytes for 11\./);
});

t.test('a reader that leaves, as head does, ends it with a message', async (t) => {
  const site = new Site(t);
  const [old, fresh] = [await scripted(site), await scripted(site)];
  const run = launchCli(site, ['compare', old.url, fresh.url, site.write('access.log', logOf(['/a']))]);
  run.child.stdout.destroy();
  t.same([await run.exit, run.stderr], [1, 'fdfs-edge: cannot write the output: broken pipe\n']);
});
