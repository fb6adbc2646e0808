// The new file, and the report on it.
import path from 'node:path';
import { EVERYONE } from './address-rules.js';
import { isHeader } from './conditions.js';
import type { Migration } from './migrate.js';
import { childrenNamed, type Directive, originOf } from './nginx/directive.js';
import { type Finding, INVISIBLE, type Line } from './plan.js';
import { headersOf } from './responses.js';

export interface OutputOptions {
  readonly nginxFile: string;
  readonly siteFile: string;
  /** Absent when the file is printed. */
  readonly out?: string;
  readonly behindNginx: boolean;
}

/** How many arguments may be shown. Those of any other directive could be a secret. */
const SHOWN_ARGUMENTS = new Map(
  Object.entries({ location: 2, listen: 1, add_header: 1, root: 1, alias: 1, allow: 1, deny: 1 }),
);
/** Behind nginx, any other setting would be applied twice, or to nginx's connections instead of the visitors'. */
const KEPT_BEHIND_NGINX: readonly Line['key'][] = [
  'edge.workers',
  'edge.max_head_size',
  'edge.cache_control',
  'edge.charset',
  'http.default_content_type',
];

export function formatFile(migration: Migration, options: OutputOptions): string {
  const { nginxFile, siteFile, out, behindNginx } = options;
  const directory = path.dirname(siteFile);
  const head = [comment(`Written by "fdfs-edge migrate" from ${nginxFile}.`), ''];
  const include = [
    comment('Not comments: the next lines read the FastDFS settings. Those after them outrank it.'),
    ...(out && path.dirname(out) === directory ? [] : [`#@directory ${directory}`]),
    `#include ${siteFile}`,
  ];
  const body = behindNginx ? settingsBehindNginx(migration) : settingsAlone(migration);
  return `${[...head, ...include, ...body].join('\n')}\n`;
}

function settingsAlone({ plan, sparePort }: Migration): string[] {
  const { findings } = plan;
  const text = formatLines(plan.lines);
  if (!plan.sets('edge.listen'))
    text.push(
      '',
      comment("None of nginx's addresses could be carried over."),
      `edge.listen = 127.0.0.1:${sparePort}`,
    );
  if (findings.length > 0)
    text.push('', comment('Not carried over:'), ...findings.map((each) => comment(label(each))));
  if (plan.lacksAccessRule) {
    text.push(
      '',
      comment(
        'Refuses everyone, because an access rule above is missing. Delete it to serve without that rule.',
      ),
      `edge.deny = ${EVERYONE.join(', ')}`,
    );
  }
  return text;
}

function settingsBehindNginx({ plan, sparePort, nginxPort }: Migration): string[] {
  const isRestricted = plan.sets('edge.allow') || plan.lacksAccessRule;
  const privately = [
    '',
    comment(
      'By default files are public, so a shared cache could pass them on to visitors whom nginx refuses.',
    ),
    'edge.cache_control = private, max-age=2592000',
  ];
  const peers = nginxPort && [
    comment('Other nodes are reached through their nginx.'),
    `edge.peer_port = ${nginxPort.port}`,
    ...(nginxPort.isTls ? ['edge.peer_scheme = https'] : []),
  ];
  return [
    '',
    comment('nginx stays in front, and applies its own rules and headers.'),
    `edge.listen = 127.0.0.1:${sparePort}`,
    'edge.trusted_proxies = 127.0.0.1',
    ...(peers ? ['', ...peers] : []),
    ...(isRestricted && !plan.sets('edge.cache_control') ? privately : []),
    ...formatLines(plan.lines.filter(({ key }) => KEPT_BEHIND_NGINX.includes(key))),
  ];
}

/** Puts a comment above each group of lines, naming the directive that they came from. */
function formatLines(lines: readonly Line[]): string[] {
  return lines.flatMap(({ key, value, from: [source] }, index) => [
    ...(source === lines[index - 1]?.from[0]
      ? []
      : ['', comment(`${originOf(source!)}: ${nameOf(source!)}`)]),
    `${key} = ${value}`,
  ]);
}

export function formatReport(migration: Migration, { out, behindNginx }: OutputOptions): string {
  const { findings, notes, passedOver } = migration.plan;
  const report = [...(out ? [`Wrote ${out}.`] : []), ...migration.warnings.map((text) => `warning: ${text}`)];
  if (behindNginx) return printable([...report, 'In nginx:', ...frontLocations(migration)]);

  if (passedOver.size > 0) report.push(`Passed over, as not needed: ${[...passedOver].join(', ')}.`);
  report.push(...[...notes].map((note) => `note: ${note}`));
  if (!migration.plan.sets('edge.cache_control'))
    report.push('note: nginx set no lifetime for files; edge.cache_control does, by default 30 days');
  if (findings.length === 0)
    return printable([...report, 'nginx can go. Before switching, try your links with "fdfs-edge compare".']);

  report.push(
    '',
    'Not carried over. Do as each line says, or do without:',
    ...findings.map((each) => `${label(each)}: ${each.advice}`),
  );
  if (migration.plan.lacksAccessRule)
    report.push(
      '',
      'An access rule is missing, so the new file refuses everyone until you delete its last line.',
    );
  return printable([
    ...report,
    '',
    'To keep nginx in front, write the file with --behind-nginx instead, and in nginx:',
    ...frontLocations(migration),
  ]);
}

/** One example for each set of locations that need the same lines. */
function frontLocations({ moduleLocations, firstFileBlock, sparePort }: Migration): string[] {
  if (moduleLocations.length === 0) return frontLocation([], dispositionLines(firstFileBlock), sparePort);
  const keyOf = (location: Directive): string => dispositionLines(location).join('\n');
  return [...new Set(moduleLocations.map(keyOf))].flatMap((key) => {
    const alike = moduleLocations.filter((location) => keyOf(location) === key);
    return frontLocation(alike, dispositionLines(alike[0]!), sparePort);
  });
}

/** Chrome refuses a response with two `Content-Disposition` headers, so fdfs-edge's must give way to nginx's. */
function dispositionLines(block: Directive): string[] {
  const isDisposition = (header: Directive): boolean => isHeader(header, 'content-disposition');
  const hide = 'proxy_hide_header Content-Disposition;';
  const headers = headersOf(block);
  if (headers.some(isDisposition)) return [hide];
  if (!childrenNamed(block, 'if').flatMap(headersOf).some(isDisposition)) return [];

  // An `if` that has headers of its own inherits none, so this one is sent only when the site's is not.
  const hidden = childrenNamed(block, 'add_header').length > 0 ? [] : headers;
  return [
    hide,
    'add_header Content-Disposition $upstream_http_content_disposition;',
    ...hidden.map((header) => `# That line hides the add_header at ${originOf(header)}, so copy it here.`),
  ];
}

function frontLocation(locations: readonly Directive[], extraLines: string[], sparePort: number): string[] {
  const heads = new Set(locations.map(({ args }) => args.map(quoted).join(' ')));
  const [first = '~ "/M[0-9A-F]{2}/"', ...others] = heads;
  return [
    '',
    `    location ${first} {`,
    heads.size > 0
      ? '        # These take the place of ngx_fastdfs_module. Keep the rest of the location.'
      : '        # These take the place of root or alias. Keep the rest of the location.',
    `        proxy_pass http://127.0.0.1:${sparePort};`,
    '        proxy_http_version 1.1;',
    '        proxy_set_header Host $http_host;',
    '        proxy_set_header X-Forwarded-For $remote_addr;',
    '        proxy_set_header X-Forwarded-Proto $scheme;',
    '        proxy_set_header X-Sendfile-Type "";',
    '        proxy_max_temp_file_size 0;',
    ...extraLines.map((line) => `        ${line}`),
    '    }',
    ...others.map((head) => `    # The same in: location ${head}`),
  ];
}

function quoted(word: string): string {
  return /[\s;{}"'#]/.test(word) ? `"${word.replace(/"|\\(?=["'\\trn]|$)/g, '\\$&')}"` : word;
}

function label({ directive, isAccessRule }: Finding): string {
  const shown = directive.args.slice(0, SHOWN_ARGUMENTS.get(directive.name) ?? 0);
  const words = [nameOf(directive), ...shown, ...(isAccessRule ? ['(access rule)'] : [])];
  return `${originOf(directive)}: ${words.join(' ')}`;
}

/** After a stray ";" the first word of a directive is the rest of some value. */
function nameOf({ name }: Directive): string {
  return /^[a-z]\w{0,47}$/i.test(name) ? name : 'a directive';
}

/** The space keeps the text from being read as `#include`. */
function comment(text: string): string {
  return `# ${printable([text])}`;
}

/** Replaces control characters, so that text from nginx.conf cannot start a new line or send escape codes to a terminal. */
export function printable(lines: readonly string[]): string {
  return lines.map((line) => line.replace(new RegExp(INVISIBLE, 'gu'), '?')).join('\n');
}
