// Daemons that were rebuilt for longer extensions, through every part that the length reaches.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import t from 'tap';
import { hiddenRequestsIn } from '../../dist/fastdfs/client/hidden-requests.js';
import { StorageClient } from '../../dist/fastdfs/client/storage.js';
import { parseFileId } from '../../dist/fastdfs/file-id.js';
import { md5, startApi } from '../support/api.js';
import { int64, startFakeCluster } from '../support/fake-fastdfs.js';
import { runCli } from '../support/programs.js';
import { Site } from '../support/site.js';

const extensionLength = 16;
const REBUILT = { 'edge.extension_length': extensionLength };
const kindOf = (id) => parseFileId(id, { extensionLength }).kind;
t.jobs = 4;

t.test('the transfer commands', async (t) => {
  const site = new Site(t);
  const { address } = await startFakeCluster(t, { extensionLength });
  const conf = site.write('client.conf', `tracker_server = ${address}\nedge.extension_length = 16\n`);
  const run = (name, ...args) => runCli(site, [name, '-c', conf, ...args], { cwd: site.dir });
  const runStock = (name, ...args) => runCli(site, [name, '--tracker', address, ...args]);
  const file = site.write('app.properties', 'a line of some length\n');

  const id = (await run('upload', '--appender', file)).stdout.trim();
  t.match(id, /\/[\w-]{27}\d{6}\.properties$/);
  t.match(await run('append', id, file), { code: 0 });
  t.match(await run('download', id, '-o', 'copy'), { code: 0 });
  t.equal(fs.readFileSync(path.join(site.dir, 'copy'), 'utf8'), 'a line of some length\n'.repeat(2));

  t.match(await runStock('upload', file), { code: 1, stderr: /errno 22.*edge\.extension_length, now 6/ });
  t.match(await runStock('append', id, file), { code: 1, stderr: /edge\.extension_length = 16/ });
  t.match((await runCli(site, ['info', id])).stdout, /edge\.extension_length = 16/);
});

for (const backend of ['local', 'fastdfs']) {
  t.test(`the upload API, with the ${backend} backend`, async (t) => {
    const { address } = await startFakeCluster(t, { extensionLength });
    const api = await startApi(t, {
      ...REBUILT,
      'edge.api.backend': backend,
      tracker_server: backend === 'local' ? undefined : address,
    });
    const data = randomBytes(100);
    const { id } = await api.upload(data, 'app.properties');
    t.match([id, kindOf(id)], [/\d{6}\.properties$/, 'normal']);
    t.match(
      (await api.upload('x', `a.${'x'.repeat(17)}`)).id,
      /\/[\w-]{27}\d{17}$/,
      'one too long is dropped',
    );
    t.equal(parseInt((await api.get(`/api/files/${id}`)).json.crc32, 16), crc32(data));
    t.match(
      (await api.post(`/upload/check?fileMd5=${md5(data)}`)).json,
      { uploaded: true },
      'its hash is trusted',
    );

    const slave = await api.post(`/api/slaves/${id}?suffix=_en&name=a.markdown`, 'slave');
    t.equal(slave.json.files[0].id, id.replace('.properties', '_en.markdown'));
    const appender = (await api.post('/api/appenders?name=a.markdown', 'a')).json.files[0];
    await api.post(`/api/appenders/${appender.id}`, 'b');
    t.equal((await api.get(`/api/files/${appender.id}`)).json.size, 2);
  });
}

t.test('a part of a slot is right from a daemon that ignores the offset', async (t) => {
  const { storage } = await startFakeCluster(t, { release: '5.05', extensionLength });
  const name = 'M00/00/00/oYYBAGsosU-ISbUMAABGjUbul-QAAAAAQAADgAAAEcA1234567890123.jpg';
  storage.files.set(`group1/${name}`, Buffer.from('0123456789'));
  const client = new StorageClient({ connectTimeoutMs: 5000, networkTimeoutMs: 5000 });
  t.teardown(() => client.close());
  const body = await client.download(storage.endpoint, 'group1', name, { offset: 4, length: 3 });
  t.equal((await body.toArray()).join(''), '456');
});

t.test("an upload hidden in a file's content is noticed", async (t) => {
  const request = [int64(9 + extensionLength + 100), Buffer.of(11, 0, 0), int64(100)];
  t.strictSame(hiddenRequestsIn([Buffer.alloc(65536), ...request]), [65536]);
});
