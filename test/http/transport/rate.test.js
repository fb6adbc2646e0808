import { randomBytes } from 'node:crypto';
import t from 'tap';
import { eventually } from '../../support/client.js';
import { skipWithoutLoopbackRange, startGroup } from '../../support/cluster.js';
import { inEveryWay, NEEDS_PROC, Site } from '../../support/site.js';
import { NEEDS_NATIVE, serveTransport } from '../../support/transport.js';

t.jobs = 4;

// The send timeout is shorter than each download, and must not count the pauses.
const LIMITED = { 'edge.limit_rate': '200KB', 'edge.send_timeout': '300ms' };
const oneSecond = () => ({ data: randomBytes(200 * 1024) });

/** There is only a lower bound, which no busy machine can break. */
async function takesItsTime(t, title, edge, { id, data }, headers) {
  const began = performance.now();
  const { body, complete } = await edge.get(id, headers);
  t.ok(performance.now() - began > 800, `${title} is held back`);
  t.ok(complete && body.includes(headers ? data.subarray(10) : data), 'and is whole');
}

inEveryWay(t, 'edge.limit_rate', async (t, way) => {
  const site = new Site(t);
  const edge = await site.serve({ ...way, ...LIMITED });
  const inMemory = await site.serve({ ...way, ...LIMITED, 'edge.cache_max_file_size': '1MB' });
  const file = site.add(oneSecond());
  await Promise.all([
    takesItsTime(t, 'a file', edge, file),
    takesItsTime(t, 'a reply of two ranges', edge, file, { range: 'bytes=0-1,10-' }),
    takesItsTime(t, 'a trunk slot', edge, site.pack(oneSecond())),
    inMemory.get(file.id).then(() => takesItsTime(t, 'a cached file', inMemory, file)),
  ]);
});

t.test('a file from a peer', { skip: skipWithoutLoopbackRange }, async (t) => {
  const { source, serve } = await startGroup(t);
  await takesItsTime(t, 'it', await serve(LIMITED), source.upload(oneSecond()));
});

t.test('a limited file still goes by sendfile', { ...NEEDS_NATIVE }, async (t) => {
  const site = new Site(t);
  const edge = await serveTransport(site, { settings: LIMITED });
  const serve = edge.http.serve.bind(edge.http);
  let bySendfile = 0;
  edge.http.serve = (socket) => {
    const sendFile = socket.sendFile.bind(socket);
    socket.sendFile = (...args) => {
      const sent = sendFile(...args);
      bySendfile += sent;
      return sent;
    };
    serve(socket);
  };
  const file = site.add(oneSecond());
  await takesItsTime(t, 'it', edge, file);
  t.equal(bySendfile, file.data.length);
});

t.test('a client that leaves lets go of its file', { ...NEEDS_PROC }, async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...LIMITED, 'edge.cache_open_files': 0 });
  const response = await edge.open(site.addSparse(2 ** 30).id);
  t.equal(site.openFiles().length, 1);
  response.destroy();
  t.ok(await eventually(() => site.openFiles().length === 0));
});

t.test('nginx is told the rate of a file that it sends', async (t) => {
  const site = new Site(t);
  const edge = await site.serve({ ...LIMITED, 'edge.accel_redirect': '/_fdfs' });
  const { headers } = await edge.get(site.add(oneSecond()).id, { 'x-sendfile-type': 'X-Accel-Redirect' });
  t.equal(headers['x-accel-limit-rate'], '204800');
});
