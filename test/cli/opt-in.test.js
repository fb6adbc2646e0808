import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { apiSettings } from '../support/api.js';
import { eventually } from '../support/client.js';
import { launch, MAIN, serveCli } from '../support/programs.js';
import { Site } from '../support/site.js';

const PART =
  /(?:node_modules\/(sharp|@tus|@redis|ioredis|lmdb|aws4|yazl|@fastify)|^OWN\/(api|s3|thumbnails|migrate|verify|compare))\//gm;

/** The opt-in parts, and the other commands' code, that the primary and a worker have loaded by the time that they stop. */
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

t.test('a node that only serves files loads no opt-in part and no other command', async (t) => {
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

t.test('every part loads when the libraries are behind symbolic links, as pnpm installs them', async (t) => {
  const site = new Site(t);
  const checkout = path.join(MAIN, '../../..');
  for (const name of ['dist', 'package.json'])
    fs.cpSync(path.join(checkout, name), path.join(site.dir, name), { recursive: true });
  fs.symlinkSync(path.join(checkout, 'node_modules'), path.join(site.dir, 'node_modules'));
  site.configure({
    ...apiSettings(site),
    log_filename: 'stderr',
    'edge.listen': `unix:${site.dir}/socket`,
    'edge.access_log': 'stdout',
    'edge.admin_listen': '127.0.0.1:0',
    'edge.thumbnail.sizes': '10x10',
  });
  const main = path.join(site.dir, 'dist/cli/main.js');
  const run = launch(site, process.execPath, [main, 'serve', '-c', site.conf, '--workers', '1']);
  await eventually(() => /serving /.test(run.stderr) || run.child.exitCode !== null);
  t.match(run.stderr, /serving /);
  t.notMatch(run.stderr, /Error/);
});
