// Two nodes beside real FastDFS daemons. FASTDFS_BIN names their programs, and
// FASTDFS_NGINX an nginx with the module that reads mod_fastdfs.conf from its working directory.
import { randomBytes, randomInt } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { eventually } from '../support/client.js';
import { serveCli, startNginx } from '../support/programs.js';
import { skipWithoutFastDfs, startRealSites } from '../support/real-fastdfs.js';
import { SECRET, TOKENS_ON } from '../support/site.js';

const ROUNDS = 1000;
t.setTimeout(900_000);

/** Uploads files of every kind to `storage`, and reads each from `reader` the moment the upload returns. */
async function uploadAndRead(t, title, storage, reader, rounds = ROUNDS) {
  const failures = [];
  let lagging = 0;
  let master;
  const uploaded = [];
  for (let round = 0; round < rounds; round++) {
    const data = randomBytes(round % 50 === 49 ? 1_500_000 : randomInt(100, 40_000));
    const isSlave = round % 10 === 1;
    const id = await (isSlave
      ? storage.uploadSlave(master, '_small', data)
      : storage.upload(data, { appender: round % 10 === 2 }));
    master = id;
    const link = signLink(id, { secret: SECRET });
    uploaded.push({ link, data });
    const range = round % 7 === 3;
    const { status, body } = await reader.get(link, range ? { range: 'bytes=10-89' } : {});
    if (!body.equals(range ? data.subarray(10, 90) : data)) failures.push(`${status} for ${id}`);
    // If the node still lacks it, the read above must have been fetched.
    if ((await reader.head(`${link}&redirect=1`)).status !== 200) lagging++;
  }
  t.strictSame(failures, [], `${title}: ${rounds} reads, at least ${lagging} of them before replication`);
  t.ok(lagging > 0, 'some reads came before replication');

  for (const { link, data } of uploaded) {
    await eventually(
      async () => (await reader.get(`${link}&redirect=1`)).body.equals(data),
      () => `${link} replicate`,
    );
  }
  t.pass("each is later served from the reader's own disk");
}

for (const [kind, options] of [
  ['plain files', {}],
  ['trunk files and storage ids', { trunk: true }],
]) {
  t.test(kind, { skip: skipWithoutFastDfs, timeout: 400_000 }, async (t) => {
    const { cluster, sites } = await startRealSites(t, options, TOKENS_ON);
    const [storage] = cluster.storages;
    const [source, reader] = await Promise.all(sites.map((site) => serveCli(site)));
    await eventually(async () => String((await reader.get('status.html')).body) === 'ok\n');

    await uploadAndRead(t, 'all up', storage, reader);
    await source.kill();
    await uploadAndRead(t, "the source's edge stopped", storage, reader);
    await cluster.tracker.stop();
    await uploadAndRead(t, 'the tracker stopped too', storage, reader);
  });
}

const skipWithoutModule =
  skipWithoutFastDfs || (!process.env.FASTDFS_NGINX && 'set FASTDFS_NGINX to an nginx with the module');

t.test('a mixed pair with the module', { skip: skipWithoutModule, timeout: 400_000 }, async (t) => {
  const { cluster, port, sites } = await startRealSites(t, {}, TOKENS_ON);
  const [first, second] = cluster.storages;
  const edge = await serveCli(sites[0]);
  const server = `server { listen ${second.host}:${port}; location /group1/ { ngx_fastdfs_module; } }`;
  const module = await startNginx(
    sites[1],
    `http://${second.host}:${port}`,
    server,
    process.env.FASTDFS_NGINX,
  );

  await uploadAndRead(t, 'the module reads from the edge', first, module);
  await uploadAndRead(t, 'the edge reads from the module', second, edge);

  await module.kill();
  fs.appendFileSync(
    sites[1].conf,
    `http.anti_steal.secret_key = other\nhttp.anti_steal.token_check_fail = ${sites[1].write('denied.txt', 'picture')}\n`,
  );
  await startNginx(sites[1], module.url, server, process.env.FASTDFS_NGINX);
  await uploadAndRead(t, 'the module refuses the edge with its fail picture', second, edge, 100);
});
