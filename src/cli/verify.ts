import { Command } from 'commander';
import { Members } from '../cluster/members.js';
import { Monitor } from '../cluster/monitor/monitor.js';
import type { Config } from '../config/config.js';
import { parseValue, size } from '../config/values.js';
import type { Copy, ScanCounts, Finding } from '../verify/findings.js';
import { verifyStores } from '../verify/verify.js';
import { failure, printable, toStdout } from './output.js';
import { amountOfBytes, ProgressBar, showsProgress } from './progress-bar.js';
import { configOption, loadWithoutStores, UsageError } from './usage.js';

interface Options {
  readonly config?: string;
  readonly limit?: string;
  readonly online?: boolean;
  readonly json?: boolean;
}

interface Summary extends Pick<ScanCounts, 'sound' | 'unchecked' | 'changing' | 'bytes'> {
  readonly damaged: number;
  readonly unreadable: number;
  readonly seconds: number;
}

/** Each part is printed as soon as it is known, so that no list of findings is kept. */
interface Format {
  readonly start: string;
  finding(finding: Finding, isFirst: boolean): string;
  end(summary: Summary): string;
}

const RATE = size('64KB', '1024GB');

const TEXT: Format = {
  start: '',
  finding({ kind, id, path, offset, message, copies }) {
    const label = kind === 'note' || kind === 'unreadable' ? kind : 'damaged';
    const where = offset === undefined ? (id ?? path) : `${path} at offset ${offset}`;
    const lines = [`${label}: ${where}: ${message}`, ...(copies ? describeCopies(copies) : [])];
    return `${lines.map(printable).join('\n  ')}\n`;
  },
  end: ({ sound, damaged, unreadable, unchecked, changing, bytes, seconds }) =>
    `${sound} sound, ${damaged} damaged, ${unreadable} unreadable, ${unchecked} with no CRC to check, ` +
    `${changing} still changing; read ${amountOfBytes(bytes)} in ${seconds.toFixed(1)} s\n`,
};

const JSON_FORMAT: Format = {
  start: '{"findings": [',
  finding: (finding, isFirst) => `${isFirst ? '' : ','}\n  ${JSON.stringify(finding)}`,
  end: (summary) => `\n], "summary": ${JSON.stringify(summary)}}\n`,
};

export function verifyCommand(): Command {
  return new Command('verify')
    .description("read this node's whole store, and name each file whose size or CRC is not its id's")
    .addOption(configOption())
    .option('--limit <rate>', 'the most to read from each disk in a second, such as 50MB')
    .option(
      '--online',
      'ask the trackers for the members, and say which has a good copy of each damaged file',
    )
    .option('--json', 'print JSON')
    .addHelpText('after', '\nIt never writes to the store. It exits 1 if anything is damaged or unreadable.')
    .allowExcessArguments(false)
    .action(verify);
}

async function verify({ config: file, limit, online = false, json }: Options): Promise<void> {
  const bytesPerSecond = limit === undefined ? Infinity : rateIn(limit);
  const config = loadWithoutStores(file);
  if (config.groups.length === 0)
    throw new UsageError('this node has no store path, so there is nothing to verify');
  const members = await membersOf(config, online);

  const format = json ? JSON_FORMAT : TEXT;
  const startedAt = performance.now();
  const progress = new Progress();
  const found = { all: 0, damaged: 0, unreadable: 0 };
  await progress.print(format.start);
  const { sound, unchecked, changing, bytes } = await verifyStores(config, members, {
    bytesPerSecond,
    online,
    onProgress: showsProgress() ? progress.update : undefined,
    onFinding(finding) {
      if (finding.kind !== 'note') found[finding.kind === 'unreadable' ? 'unreadable' : 'damaged']++;
      return progress.print(format.finding(finding, found.all++ === 0));
    },
  });

  const { damaged, unreadable } = found;
  const seconds = Math.round(performance.now() - startedAt) / 1000;
  await progress.print(format.end({ sound, damaged, unreadable, unchecked, changing, bytes, seconds }));
  if (damaged + unreadable > 0) process.exitCode = 1;
}

function rateIn(text: string): number {
  const rate = parseValue(RATE, text.replace(/\/s$/, ''));
  if (rate === undefined) throw new UsageError(`--limit ${printable(text)}: expected ${RATE.expected}`);
  return rate;
}

/** Offline, the members are only those that the configuration lists, and no server is dialled. */
async function membersOf(config: Config, online: boolean): Promise<Members> {
  const reachable: Config = {
    ...config,
    cluster: { ...config.cluster, trackers: online ? config.cluster.trackers : [] },
    checkAlive: { ...config.checkAlive, daemonHost: 'none' },
  };
  const members = new Members(reachable, await Monitor.checkOnce(reachable));
  if (!members.areKnown)
    console.error('fdfs-edge: no tracker answers, so only the members in the configuration will be asked');
  return members;
}

function describeCopies(copies: readonly Copy[]): string[] {
  if (copies.length === 0) return ['no other member is known'];
  const verdicts = { good: 'has a good copy', damaged: 'has a damaged copy', missing: 'has no copy' };
  return copies.map(({ member, state, reason }) =>
    state === 'unknown' ? `${member} could not be asked: ${reason}` : `${member} ${verdicts[state]}`,
  );
}

/** There is a bar once the files have been counted. */
class Progress {
  #bar: ProgressBar | undefined;
  #entries = 0;

  readonly update = ({ entries, expectedEntries, bytes }: ScanCounts): void => {
    if (expectedEntries === 0) return;
    this.#bar ??= new ProgressBar('', expectedEntries, (count) => `${Math.round(count)} files`);
    this.#bar.total = expectedEntries;
    this.#bar.label = `${amountOfBytes(bytes)} read`;
    this.#bar.advance(entries - this.#entries);
    this.#entries = entries;
  };

  print(text: string): Promise<void> {
    this.#bar?.clear();
    return toStdout(text).catch((error: unknown) => {
      throw failure('cannot write the report', error);
    });
  }
}
