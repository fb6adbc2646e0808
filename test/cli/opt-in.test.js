import fs from 'node:fs';
import t from 'tap';
import { apiSettings } from '../support/api.js';
import { serveCli } from '../support/programs.js';
import { Site } from '../support/site.js';

const PART =
  /(?:node_modules\/(sharp|@tus|@redis|ioredis|lmdb|aws4|yazl|@fastify)|^OWN\/(api|s3|thumbnails))\//gm;

/** The opt-in folders and libraries that the primary and a worker have loaded by the time that they stop. */
async function partsLoaded(t, settingsFor) {
  const site = new Site(t);
  site.configure(settingsFor(site));
  const env = {
    NODE_OPTIONS: `--import=${new URL('../support/list-scripts.js', import.meta.url)}`,
    SCRIPT_LIST: `${site.dir}/scripts`,
  };
  const edge = await serveCli(site, ['--workers', '1'], { env });
  t.equal((await edge.get(site.add().id)).status, 200);
  edge.child.kill('SIGTERM');
  await edge.exit;
  const scripts = fs
    .readFileSync(env.SCRIPT_LIST, 'utf8')
    .replaceAll(new URL('../../dist', import.meta.url), 'OWN');
  t.match(scripts, 'OWN/server/worker.js');
  return [...new Set([...scripts.matchAll(PART)].map(([, library, folder]) => library ?? folder))].sort();
}

t.test('a node that only serves files loads no opt-in part', async (t) => {
  t.strictSame(await partsLoaded(t, () => ({ 'edge.admin_listen': '127.0.0.1:0' })), []);
});

t.test('thumbnails load only their own', async (t) => {
  t.strictSame(await partsLoaded(t, () => ({ 'edge.thumbnail.sizes': '9x9' })), ['sharp', 'thumbnails']);
});

t.test('the upload API loads neither Redis nor S3 unless they are configured', async (t) => {
  const loaded = await partsLoaded(t, apiSettings);
  t.ok(loaded.includes('api') && loaded.includes('lmdb'));
  t.strictSame(
    loaded.filter((part) => /redis|s3|aws4|sharp/.test(part)),
    [],
  );
});
