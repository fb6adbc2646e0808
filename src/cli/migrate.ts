import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import vm from 'node:vm';
import { Command } from 'commander';
import { describeFailure } from '../config/files.js';
import { loadSite, migrate } from '../migrate/migrate.js';
import { NginxConfigError } from '../migrate/nginx/directive.js';
import { readNginxConfig } from '../migrate/nginx/read.js';
import { formatFile, formatReport, printable } from '../migrate/output.js';
import { INVISIBLE } from '../migrate/plan.js';
import { codeOf } from '../util/errors.js';
import { configFileFor, configOption, UsageError } from './usage.js';

interface Options {
  readonly config?: string;
  readonly out?: string;
  readonly prefix?: string;
  readonly behindNginx?: boolean;
}

const NGINX_STAYS = 3;
const TIME_LIMIT_MS = 30_000;

export function migrateCommand(): Command {
  return new Command('migrate')
    .description("turn nginx's configuration into a file for fdfs-edge, and list what it cannot take over")
    .argument('<nginx.conf>', "nginx's main file; its includes are read too")
    .addOption(configOption())
    .option('-o, --out <file>', 'write the new file here, unless it exists (default: print it)')
    .option('-p, --prefix <directory>', 'where the relative paths of logs and roots start, as in "nginx -V"')
    .option('--behind-nginx', 'write a file for running behind this nginx, in place of only the module')
    .addHelpText(
      'after',
      '\nExits 0 if nginx can go, 3 if something was not carried over, and 1 on errors:\n' +
        '  fdfs-edge migrate /etc/nginx/nginx.conf -c /etc/fdfs/mod_fastdfs.conf --out /etc/fdfs/edge.conf',
    )
    .action(run);
}

function run(nginxFile: string, { config, out, prefix, behindNginx = false }: Options): void {
  const given = configFileFor(config);
  if (given === undefined) throw new UsageError("name the site's mod_fastdfs.conf with -c FILE");
  const siteFile = path.resolve(given);
  if (INVISIBLE.test(siteFile))
    throw new UsageError('the path given to -c has a control character, so no file can include it');

  const migration = withinTimeLimit(() => migrate(readNginxConfig(nginxFile, prefix), siteFile));
  const options = {
    nginxFile: path.resolve(nginxFile),
    siteFile,
    out: out && path.resolve(out),
    behindNginx,
  };
  assertLoads(formatFile(migration, { ...options, out: undefined }));

  const [text, report] = [formatFile(migration, options), formatReport(migration, options)];
  if (options.out) {
    writeNewFile(options.out, text);
    console.log(report);
  } else {
    process.stdout.write(text);
    console.error(report);
  }
  if (!behindNginx && migration.plan.findings.length > 0) process.exitCode = NGINX_STAYS;
}

/** The site's patterns are run on sample URLs. PCRE gives up on one that backtracks for ever, and V8 does not. */
function withinTimeLimit<T>(work: () => T): T {
  try {
    return vm.runInNewContext('work()', { work }, { timeout: TIME_LIMIT_MS }) as T;
  } catch (error) {
    if (error instanceof NginxConfigError) throw new NginxConfigError(printable([error.message]));
    if (codeOf(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    throw new UsageError(
      `gave up after ${TIME_LIMIT_MS / 1000} s; look for a pattern with nested repeats, such as (.+)+`,
    );
  }
}

/** Settings that are each sound can still clash with the site's own. */
function assertLoads(text: string): void {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'fdfs-edge-migrate-'));
  try {
    const draft = path.join(directory, 'draft.conf');
    fs.writeFileSync(draft, text);
    loadSite(draft);
  } finally {
    fs.rmSync(directory, { recursive: true });
  }
}

function writeNewFile(file: string, text: string): void {
  try {
    fs.writeFileSync(file, text, { flag: 'wx' });
  } catch (error) {
    if (codeOf(error) === 'EEXIST')
      throw new UsageError(`${file} exists, and migrate changes no file; remove it, or name another`);
    // Half a file could lack an access rule.
    if ((error as NodeJS.ErrnoException).syscall === 'write') fs.rmSync(file);
    throw new UsageError(`cannot write ${file}: ${describeFailure(error)}`);
  }
}
