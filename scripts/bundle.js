// Makes one archive that runs on a machine with no Node and no network. `npm run bundle` builds first.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const CHECKOUT = fileURLToPath(new URL('..', import.meta.url));
/** Where the unit expects it. Everything else works from any directory. */
const HOME = '/opt/fdfs-edge';

// It needs no program on the PATH: `command -p` looks in the system's own directories.
const LAUNCHER = `#!/bin/sh
self=$0
[ -L "$self" ] && self=$(command -p readlink -f -- "$self")
case $self in */*) ;; *) self=./$self ;; esac
exec "\${self%/*}/../runtime/node" "\${self%/*}/../dist/cli/main.js" "$@"
`;

const readJson = (...names) => JSON.parse(fs.readFileSync(path.join(...names), 'utf8'));
const run = (program, args, cwd) =>
  execFileSync(program, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });

/** A Node program with its version, architecture and licence file. */
function describeRuntime(program) {
  const node = fs.realpathSync(program);
  const facts = 'JSON.stringify([process.version, process.platform, process.arch, process.config.variables])';
  const [version, platform, arch, build] = JSON.parse(run(node, ['-p', facts]));
  const advice = "Give --node the bin/node of one of the Node project's own Linux archives";
  if (platform !== 'linux') throw new Error(`${node} is not for Linux. ${advice}`);
  if (Object.keys(build).some((key) => key.startsWith('node_shared') && String(build[key]) === 'true'))
    throw new Error(`${node} needs libraries of this system, so it would not run elsewhere. ${advice}`);
  const licence = ['LICENSE', 'share/doc/nodejs/LICENSE', 'share/doc/node/LICENSE']
    .map((name) => path.join(node, '../..', name))
    .find((file) => fs.existsSync(file));
  if (!licence) throw new Error(`found no LICENSE for ${node}. ${advice}`);
  return { node, version, arch, licence };
}

/** The package's own files, and the dependencies that the lockfile names. */
function addPackage(root, { files }, { arch }) {
  for (const name of [...files, 'package.json', 'package-lock.json', 'README.md', 'LICENSE']) {
    if (name.startsWith('!')) fs.rmSync(path.join(root, name.slice(1)), { recursive: true });
    else fs.cpSync(path.join(CHECKOUT, name), path.join(root, name), { recursive: true });
  }
  const only = ['--omit=dev', '--include=optional', '--os=linux', `--cpu=${arch}`, '--libc=glibc'];
  const quietly = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
  run('npm', ['ci', `--prefix=${root}`, ...only, ...quietly], root);
}

function addRuntime(root, { node, licence }) {
  for (const directory of ['runtime', 'bin']) fs.mkdirSync(path.join(root, directory));
  fs.copyFileSync(node, path.join(root, 'runtime/node'));
  fs.copyFileSync(licence, path.join(root, 'runtime/LICENSE'));
  fs.writeFileSync(path.join(root, 'bin/fdfs-edge'), LAUNCHER, { mode: 0o755 });
}

/** Before version 239, systemd needs a program's whole path. */
function pointUnitAtBundle(root) {
  const unit = path.join(root, 'deploy/systemd/fdfs-edge.service');
  const text = fs
    .readFileSync(unit, 'utf8')
    .replace(/(?<=^Exec\w+=)fdfs-edge/gm, `${HOME}/bin/fdfs-edge`)
    .replace(/(?<=^Exec\w+=)kill/gm, '/bin/kill');
  fs.writeFileSync(unit, text);
}

function listLicences(root, manifest, runtime) {
  const installed = Object.keys(readJson(root, 'package-lock.json').packages).filter(
    (directory) => directory !== '' && fs.existsSync(path.join(root, directory, 'package.json')),
  );
  const rows = installed.map((directory) => {
    const { name, version, license = 'see its directory' } = readJson(root, directory, 'package.json');
    return `${name} ${version}: ${license} (${directory})`;
  });
  const lines = [
    'What this archive holds, under which licence, and where each part and its notices are.\n',
    `${manifest.name} ${manifest.version}: ${manifest.license} (LICENSE)`,
    `Node.js ${runtime.version}: MIT, and others for its parts (runtime/LICENSE)`,
    ...rows,
  ];
  fs.writeFileSync(path.join(root, 'LICENSES.txt'), `${lines.join('\n')}\n`);
}

function bundle(stage) {
  const options = {
    node: { type: 'string', default: process.execPath },
    out: { type: 'string', default: '.' },
  };
  const { node, out } = parseArgs({ options }).values;
  const [manifest, runtime] = [readJson(CHECKOUT, 'package.json'), describeRuntime(node)];
  const root = path.join(stage, manifest.name);
  addPackage(root, manifest, runtime);
  addRuntime(root, runtime);
  pointUnitAtBundle(root);
  listLicences(root, manifest, runtime);

  fs.mkdirSync(out, { recursive: true });
  const archive = path.resolve(out, `${manifest.name}-${manifest.version}-linux-${runtime.arch}.tar.gz`);
  // Unpacked by root, it must belong to root and be readable by the service's user, whoever made it.
  const ownership = ['--owner=0', '--group=0', '--mode=go-w,a+rX'];
  run('tar', ['-czf', archive, ...ownership, manifest.name], stage);
  return archive;
}

const stage = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'fdfs-edge-bundle-')));
try {
  console.log(bundle(stage));
} catch (error) {
  console.error(`cannot make the bundle: ${error.message}`);
  process.exitCode = 1;
} finally {
  fs.rmSync(stage, { recursive: true, force: true });
}
