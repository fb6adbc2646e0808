// Two nodes beside real FastDFS daemons. FASTDFS_BIN names their programs, and
// FASTDFS_NGINX an nginx with the module that reads mod_fastdfs.conf from its working directory.
import { randomBytes, randomInt } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { signLink } from '../../dist/index.js';
import { eventually, freePort } from '../support/client.js';
import { needs, serveCli, startNginx } from '../support/programs.js';
import { skipWithoutFastDfs, startRealSites } from '../support/real-fastdfs.js';
import { SECRET, Site, TOKENS_ON } from '../support/site.js';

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

t.test(
  'appenders through a slicing nginx in front of two nodes',
  { skip: skipWithoutFastDfs || needs('nginx').skip, timeout: 400_000 },
  async (t) => {
    const { cluster, port, sites } = await startRealSites(t, {});
    const [storage] = cluster.storages;
    const nodes = await Promise.all(sites.map((site) => serveCli(site)));
    const front = `127.0.0.1:${await freePort()}`;
    const nginx = await startNginx(
      new Site(t),
      `http://${front}`,
      `upstream nodes { ${cluster.storages.map(({ host }) => `server ${host}:${port};`).join(' ')} }
     server { listen ${front}; location / { slice 16k; proxy_set_header Range $slice_range; proxy_pass http://nodes; } }`,
    );
    const readsWhole = async (title, { id, data }) => {
      for (let i = 0; i < 8; i++)
        t.ok((await nginx.get(id)).body.equals(data), `${data.length} bytes, ${title}`);
    };
    const upload = async (size, isWhole) => {
      const data = randomBytes(size);
      const id = await storage.upload(data.subarray(0, isWhole ? size : size / 2), { appender: true });
      if (!isWhole) await storage.append(id, data.subarray(size / 2));
      return { id, data };
    };

    for (const size of [60_000, 1_000_000]) {
      const file = await upload(size, false);
      await eventually(async () => (await nodes[1].get(`${file.id}?redirect=1`)).body.equals(file.data));
      await readsWhole('written seconds ago', file);
      const paths = cluster.storages.map(
        ({ storePath }) => `${storePath}/data/${file.id.split('/').slice(2).join('/')}`,
      );
      for (const path of paths) {
        const earlier = fs.statSync(path).mtimeMs / 1000 - 86_400;
        fs.utimesSync(path, earlier, earlier);
      }
      await readsWhole('written a day ago', file);
      const { etag } = (await nodes[0].head(file.id)).headers;
      const resumes = async (title) =>
        t.has(
          await nodes[1].get(file.id, { range: 'bytes=-9', 'if-range': etag }),
          { status: 206, body: file.data.subarray(-9) },
          title,
        );
      await resumes('from a replica');
      fs.rmSync(paths[1]);
      await readsWhole('through a peer', file);
      await resumes('through a peer');
      await nodes[0].kill();
      await resumes('through a daemon');
      nodes[0] = await serveCli(sites[0]);
    }
    await readsWhole('before it has replicated', await upload(1_000_000, true));
  },
);
