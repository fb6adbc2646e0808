// Workers, timeouts and logs.
import fs from 'node:fs';
import path from 'node:path';
import type { Config } from '../config/config.js';
import { childrenNamed, type Directive, enabled, inherited, scopesOf } from './nginx/directive.js';
import type { NginxConfig } from './nginx/read.js';
import { bytesIn, secondsIn } from './nginx/units.js';
import { KEEP_NGINX, type Line, type Plan } from './plan.js';

const TIMEOUTS = {
  client_header_timeout: 'edge.head_timeout',
  keepalive_timeout: 'edge.idle_timeout',
  send_timeout: 'edge.send_timeout',
} as const;
const MAX_TIMEOUT_SECONDS = 86_400;
const MAX_HEAD_KB = 1024;
const CONSOLE = /^(?:stderr|\/dev\/std(?:out|err)|\/(?:dev|proc\/\w+)\/fd\/[12])$/;

export function carryOperations(
  blocks: readonly Directive[],
  { root, prefix }: NginxConfig,
  site: Config,
  plan: Plan,
): void {
  const [workers, user] = [enabled(root, 'worker_processes'), enabled(root, 'user')];
  if (workers && workers.args[0] !== 'auto')
    plan.lines.push(...plan.lineFor('edge.workers', workers.args[0], workers));
  if (user)
    plan.note(user, `fdfs-edge does not switch users; start it as ${user.args[0]}, or as the store's owner`);

  const readers = [
    (block: Directive) => timeoutLines(block, plan),
    (block: Directive) => headSizeLines(block, site, plan),
    (block: Directive) => accessLogLines(block, prefix, plan),
    // The module writes to nginx's error log unless it has a log of its own.
    (block: Directive) => (site.log.file ? [] : errorLogLines(block, prefix, plan)),
  ];
  for (const read of readers) {
    plan.addCommon(blocks, read, (directive) =>
      plan.note(
        directive,
        `${directive.name} differs between locations, and fdfs-edge has one value for all`,
      ),
    );
  }
}

function timeoutLines(block: Directive, plan: Plan): Line[] {
  return Object.entries(TIMEOUTS).flatMap(([name, key]) => {
    const directive = enabled(block, name);
    if (!directive) return [];
    const seconds = secondsIn(directive.args[0] ?? '');
    if (seconds !== 0)
      return plan.lineFor(key, seconds && `${Math.min(seconds, MAX_TIMEOUT_SECONDS)}s`, directive);
    plan.note(directive, `${key} cannot be 0, so it keeps its default`);
    return [];
  });
}

function headSizeLines(block: Directive, site: Config, plan: Plan): Line[] {
  const directive = enabled(block, 'large_client_header_buffers');
  const bytes = Number(directive?.args[0]) * (bytesIn(directive?.args[1] ?? '') ?? 0);
  if (!directive || !(bytes > site.limits.maxHeadBytes)) return [];
  return plan.lineFor('edge.max_head_size', `${Math.min(Math.ceil(bytes / 1024), MAX_HEAD_KB)}KB`, directive);
}

function accessLogLines(block: Directive, prefix: string, plan: Plan): Line[] {
  const logs = inherited(block, 'access_log');
  const [log, ...more] = logs;
  if (!log)
    plan.note(
      scopesOf(block).at(-2)!,
      'nginx keeps an access log by default; for one here, set edge.access_log',
    );
  if (!log || logs.some(({ args }) => args[0] === 'off')) return [];
  for (const other of more) plan.list(other, `fdfs-edge writes one access log; ${KEEP_NGINX}`);
  const file = CONSOLE.test(log.args[0] ?? '') ? 'stdout' : logFileOf(log, 'edge.access_log', prefix, plan);
  if (!file) return [];

  const [, format = 'combined', ...options] = log.args;
  if (options.some((option) => /^(?:if=|gzip)/.test(option)))
    plan.note(log, 'fdfs-edge logs every request, and does not compress the log');
  const definition = childrenNamed(inherited(block, 'log_format')[0]?.parent ?? block, 'log_format').find(
    ({ args }) => args[0] === format,
  );
  const ours = definition?.args.some((part) => /^(?:escape=json$|\s*\{)/.test(part)) ? 'json' : 'combined';
  if (format !== 'combined')
    plan.note(log, `the access log has fdfs-edge's ${ours} format, and not ${format}`);
  return [
    ...plan.lineFor('edge.access_log', file, log),
    ...plan.lineFor('edge.access_log_format', ours, log),
  ];
}

function errorLogLines(block: Directive, prefix: string, plan: Plan): Line[] {
  const [log] = inherited(block, 'error_log');
  if (!log) return [];
  const file = CONSOLE.test(log.args[0] ?? '') ? undefined : logFileOf(log, 'log_filename', prefix, plan);
  const level = log.args[1];
  return [
    ...(file ? plan.lineFor('log_filename', file, log) : []),
    ...(level ? plan.lineFor('log_level', level, log) : []),
  ];
}

function logFileOf(log: Directive, key: string, prefix: string, plan: Plan): string | undefined {
  const [given = ''] = log.args;
  // `error_log off` is meant to turn the log off, although nginx takes it for a file name.
  if (given === '/dev/null' || given === 'off') return undefined;
  if (/^(?:syslog|memory):|\$/.test(given)) {
    plan.list(log, `fdfs-edge logs to one file or to the console; set ${key} by hand`);
    return undefined;
  }
  const file = path.resolve(prefix, given);
  if (fs.existsSync(path.dirname(file))) return file;
  // With this path the server would not start.
  const hint = path.isAbsolute(given) ? '' : "; --prefix names nginx's own directory";
  plan.note(log, `${key} is not set, because ${path.dirname(file)} does not exist${hint}`);
  return undefined;
}
