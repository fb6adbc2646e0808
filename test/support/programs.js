// Running the built command, and the other programs that tests use.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { clientFor, eventually } from './client.js';

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export function findProgram(name) {
  const directories = [...process.env.PATH.split(path.delimiter), '/usr/sbin'];
  return directories.map((directory) => path.join(directory, name)).find((file) => fs.existsSync(file));
}

/** Options for a test that skips without these programs. */
export function needs(...names) {
  const absent = names.filter((name) => !findProgram(name));
  return { skip: absent.length > 0 && `needs ${absent.join(' and ')}` };
}

/** Starts a program in a process group of its own, which is killed when the site is cleaned up. */
export function launch(site, program, args, { env, ...options } = {}) {
  // tap's loader is in NODE_OPTIONS, and the product must run without it.
  const child = spawn(program, args, {
    detached: true,
    env: { ...process.env, NODE_OPTIONS: '', ...env },
    ...options,
  });
  const run = { child, stdout: '', stderr: '', exit: once(child, 'close').then(([code]) => code) };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (run[name] += text));
  run.kill = () => {
    try {
      process.kill(-child.pid, 'SIGKILL');
    } catch {
      // It has already gone.
    }
    return run.exit;
  };
  site.cleanups.push(run.kill);
  return run;
}

export const launchCli = (site, args, options) => launch(site, process.execPath, [MAIN, ...args], options);

export async function runCli(site, args, options) {
  const run = launchCli(site, args, options);
  return { code: await run.exit, stdout: run.stdout, stderr: run.stderr };
}

/** Runs `serve` on the site's configuration, and resolves when it is listening. */
export async function serveCli(site, args = ['--workers', '1'], options = undefined) {
  const linesBefore = site.logLines().length;
  const run = launchCli(site, ['serve', '-c', site.conf, ...args], options);
  const announcement = () =>
    site
      .logLines()
      .slice(linesBefore)
      .find(({ msg }) => msg.startsWith('serving'));
  const { msg } = await eventually(announcement, () => `it start: ${run.stderr}`);
  return Object.assign(run, clientFor(/ on ([^,]+)/.exec(msg)[1]));
}

export function childrenOf(pid) {
  return fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);
}

/** False also for a process that has exited and that nobody has waited for. */
export function isRunning(pid) {
  try {
    return !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** Runs nginx as one process with `http` as its http block, and resolves when `url` accepts. `main` comes first. */
export async function startNginx(site, url, http, program = findProgram('nginx'), main = '') {
  const temporary = ['client_body', 'proxy'].map((kind) => `${kind}_temp_path ${site.dir}/nginx-${kind};`);
  const conf = site.write(
    'nginx.conf',
    `${main} daemon off; master_process off; pid ${site.dir}/nginx.pid; error_log stderr;
     events {} http { access_log off; ${temporary.join(' ')} ${http} }`,
  );
  const run = launch(site, program, ['-p', site.dir, '-e', 'stderr', '-c', conf], { cwd: site.dir });
  const client = clientFor(url);
  await eventually(
    () => client.head('/').catch(() => false),
    () => `nginx start: ${run.stderr}`,
  );
  return Object.assign(run, client);
}

/** Chromium's own background traffic must not leave the machine. */
export const LOOPBACK_ONLY = [
  '--no-proxy-server',
  '--disable-background-networking',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** Gives the DOM of a page after its scripts have run. */
export async function renderInChromium(site, url) {
  const flags = ['--headless', '--disable-gpu', `--user-data-dir=${site.dir}/chromium`, ...LOOPBACK_ONLY];
  if (process.getuid?.() === 0) flags.push('--no-sandbox');
  const run = launch(site, findProgram('chromium'), [...flags, '--dump-dom', url]);
  await run.exit;
  return run.stdout;
}
