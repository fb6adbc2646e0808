// A prebuilt part that was linked on a newer system than Node's fails only on users' machines, and never on ours.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { needs } from '../support/programs.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const LOCKFILE = fs.readFileSync(path.join(ROOT, 'package-lock.json'), 'utf8');

/** Node's BUILDING.md asks for glibc 2.28 and libstdc++ 6.0.25, which is GCC 8's. RHEL 8 has exactly these. */
const NODE_NEEDS = { GLIBC: '2.28', GLIBCXX: '3.4.25', CXXABI: '1.3.11', GCC: '7.0.0' };
/** docs/deployment.md says that uploads work on CentOS 7. */
const CENTOS_7_HAS = { GLIBC: '2.17', GLIBCXX: '3.4.19', CXXABI: '1.3.7', GCC: '4.8.0' };

/** The shared objects for glibc in the packages that users install. */
function nativeFiles() {
  return Object.entries(JSON.parse(LOCKFILE).packages)
    .filter(([directory, { dev }]) => directory && !dev && fs.existsSync(path.join(ROOT, directory)))
    .flatMap(([directory]) =>
      fs.readdirSync(path.join(ROOT, directory), { recursive: true }).map((name) => `${directory}/${name}`),
    )
    .filter((file) => /\.(?:node|so[.\d]*)$/.test(file) && !file.includes('musl'));
}

function versionsBeyond(limits, file) {
  const env = { ...process.env, LC_ALL: 'C' };
  const listing = execFileSync('readelf', ['--version-info', file], { cwd: ROOT, env, encoding: 'utf8' });
  const needed = [...listing.matchAll(/Name: (GLIBC|GLIBCXX|CXXABI|GCC)_(\S+) +Flags/g)];
  if (needed.length === 0) throw new Error(`readelf lists nothing for ${file}`);
  return needed
    .filter(([, library, version]) => version.localeCompare(limits[library], 'en', { numeric: true }) > 0)
    .map(([, library, version]) => `${library}_${version}`);
}

const options = process.platform === 'linux' ? needs('readelf') : { skip: 'needs Linux' };
t.test('no native part needs a newer system than Node does', options, async (t) => {
  const files = nativeFiles();
  for (const name of ['lmdb', 'msgpackr', 'koffi', 'crc32', 'sharp-linux', 'libvips'])
    t.match(files.join('\n'), name, `${name} is among them`);
  for (const file of files) t.strictSame(versionsBeyond(NODE_NEEDS, file), [], file);
  for (const file of files.filter((name) => /@lmdb.*x64/.test(name)))
    t.strictSame(versionsBeyond(CENTOS_7_HAS, file), [], `${file}, on CentOS 7`);
});

t.test('the lockfile names no registry', async (t) => {
  t.notMatch(LOCKFILE, '"resolved"');
});
