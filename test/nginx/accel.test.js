import fs from 'node:fs';
import t from 'tap';
import { needs } from '../support/programs.js';
import { mint, Site } from '../support/site.js';
import { seen, settingsFor, SOCKET, startRecorder, startSite } from './shipped.js';

const ASKS = { 'x-sendfile-type': 'X-Accel-Redirect' };
const ORIGIN = 'https://app.example';

t.test('a visitor sees the same, whoever sends the file', needs('nginx'), async (t) => {
  const site = new Site(t);
  const socket = `${site.dir}/http.sock`;
  const awkward = `${site.dir}/盘 100%?`;
  const elsewhere = site.add({ store: 'M01' });
  fs.renameSync(`${site.dir}/store1`, awkward);
  const edge = await site.serve({
    ...settingsFor('accel'),
    'edge.listen': `unix:${socket}`,
    'edge.cors.origins': ORIGIN,
    'edge.dated_paths': true,
    store_path1: awkward,
  });
  const nginx = await startSite(site, 'accel', { [SOCKET]: socket });

  const { id } = site.add({ extension: 'jpg' });
  const dated = mint();
  dated.id = dated.id.replace('M00/', 'M00/202401/');
  const { etag, 'last-modified': modified } = (await edge.get(id)).headers;
  for (const [title, sender, target, headers] of [
    ['a picture', 'nginx', id],
    ['a range', 'nginx', id, { range: 'bytes=100-199' }],
    ['a suffix longer than the file', 'nginx', id, { range: 'bytes=-9999' }],
    ['another origin', 'nginx', id, { origin: ORIGIN }],
    ['a download name', 'nginx', `${id}?filename=%E6%96%87.jpg`],
    ['a sandboxed page', 'nginx', site.add({ extension: 'svg' }).id],
    ['a store path that needs escaping', 'nginx', elsewhere.id],
    ['a dated path', 'nginx', site.put(dated).id],
    ['a trunk slot', 'fdfs-edge', site.pack().id],
    ['a matching ETag', 'fdfs-edge', id, { 'if-none-match': etag }],
    ['a matching date', 'fdfs-edge', id, { 'if-modified-since': modified }],
    ['a resumed download', 'fdfs-edge', id, { range: 'bytes=100-', 'if-range': etag }],
    ['a range past the end', 'fdfs-edge', id, { range: 'bytes=9999-' }],
    ['a missing file', 'fdfs-edge', mint().id],
  ]) {
    const redirected = 'x-accel-redirect' in (await edge.get(target, { ...headers, ...ASKS })).headers;
    t.equal(redirected ? 'nginx' : 'fdfs-edge', sender, `${title} is sent by ${sender}`);
    t.strictSame(seen(await nginx.get(target, headers)), seen(await edge.get(target, headers)), title);
  }
  t.notMatch(nginx.log('access'), ' : ', 'nginx never had to ask twice');
});

t.test('the internal location', needs('nginx'), async (t) => {
  const site = new Site(t);
  const socket = `${site.dir}/http.sock`;
  const upstream = await startRecorder(site, { path: socket });
  const nginx = await startSite(site, 'accel', { [SOCKET]: socket });
  const redirectTo = (path) => {
    upstream.respond = (response, { headers }) =>
      headers['x-sendfile-type']
        ? response.writeHead(200, { 'x-accel-redirect': `/_fdfs${path}`, 'cache-control': 'max-age=9' }).end()
        : response.writeHead(410, { 'cache-control': 'no-store' }).end();
    return nginx.get('/asked?token=1');
  };
  const file = site.add();

  t.ok((await redirectTo(file.path)).body.equals(file.data), 'sends a stored file');
  t.equal((await nginx.get(`/_fdfs${file.path}`)).status, 410, 'is closed to visitors: the upstream answers');
  for (const [title, path] of [
    ['a trunk', site.pack().path],
    ['metadata', site.write(`${file.path}-m`, 'private')],
    ['a file outside a store', site.configure()],
  ]) {
    t.match(await redirectTo(path), { status: 404, headers: { 'cache-control': /no-store/ } }, title);
  }

  fs.rmSync(file.path);
  const gone = await redirectTo(file.path);
  t.match(gone, { status: 410, headers: { 'cache-control': /no-store/ } }, 'hands back a file that has gone');
  t.equal(upstream.requests.at(-1).url, '/asked?token=1');
});

t.test('nginx holds a file that it sends to edge.limit_rate', needs('nginx'), async (t) => {
  const site = new Site(t);
  const socket = `${site.dir}/http.sock`;
  const edge = await site.serve({
    ...settingsFor('accel'),
    'edge.listen': `unix:${socket}`,
    'edge.limit_rate': '200KB',
  });
  const nginx = await startSite(site, 'accel', { [SOCKET]: socket });
  const file = site.add({ data: Buffer.alloc(600 * 1024, 'x') });
  t.ok((await edge.get(file.id, ASKS)).headers['x-accel-redirect'], 'nginx sends it');

  // nginx counts whole seconds, and sends the first one's share at once. No busy machine can break a lower bound.
  const began = performance.now();
  t.ok((await nginx.get(file.id)).body.equals(file.data));
  t.ok(performance.now() - began > 900);
});
