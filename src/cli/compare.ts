import fs from 'node:fs';
import { Command, InvalidArgumentError, Option } from 'commander';
import type { LinkSample } from '../compare/link-sample.js';
import { describeFailure } from '../config/files.js';
import { duration, integer, parseValue, type ValueType } from '../config/values.js';
import { codeOf, messageOf } from '../util/errors.js';
import { ANY_FILE_TYPE } from '../util/files.js';
import { amountOfBytes, ProgressBar } from './progress-bar.js';
import { loadWithoutStores, UsageError } from './usage.js';

interface CompareOptions {
  readonly config?: string;
  readonly rate: number;
  readonly concurrency: number;
  readonly limit: number;
  readonly timeout: number;
  readonly header?: string[];
  readonly insecure?: boolean;
  readonly verbose?: boolean;
}

export function compareCommand(): Command {
  return new Command('compare')
    .description("replay an access log's GETs against two servers; exits 1 if any link differs")
    .argument('<old-url>', 'nginx with the module, such as http://127.0.0.1:8888')
    .argument('<new-url>', 'fdfs-edge, on its spare port')
    .argument('<access-log...>', 'text or JSON, plain or gzipped; - is stdin')
    .option('-c, --config <file>', 'sign expired tokens afresh, with the secret in this file')
    .addOption(typed('--rate <count>', 'links a second', integer(1, 100_000)).default(50))
    .addOption(typed('--concurrency <count>', 'links in flight', integer(1, 256)).default(4))
    .addOption(
      typed('--limit <count>', 'past this many links, take a sample', integer(1, 5_000_000)).default(100_000),
    )
    .addOption(
      typed('--timeout <time>', 'how long a server may be silent', duration('10ms', '24h')).default(
        60_000,
        '60s',
      ),
    )
    .option(
      '-H, --header <line>',
      'send this to both, such as "Host: img.example.com"; may repeat',
      (line: string, earlier: string[] = []) => [...earlier, line],
    )
    .option('-k, --insecure', 'accept any TLS certificate')
    .option('-v, --verbose', 'also list the links that differ on purpose')
    .addHelpText(
      'after',
      '\nExample:\n  fdfs-edge compare -c edge.conf http://127.0.0.1:8888 http://127.0.0.1:8899 /var/log/nginx/access.log*',
    )
    .action(compare);
}

async function compare(
  oldUrl: string,
  newUrl: string,
  logs: string[],
  options: CompareOptions,
): Promise<void> {
  const urls = [serverUrl(oldUrl, 'old'), serverUrl(newUrl, 'new')] as const;
  if (urls[0].href === urls[1].href) throw new UsageError('the old and the new URL are the same');
  const headers = Object.fromEntries((options.header ?? []).map(parseHeader));
  const config = options.config === undefined ? undefined : loadWithoutStores(options.config);
  const canSign =
    config !== undefined && [config, ...config.groups].some(({ antiSteal }) => antiSteal?.secret);

  const sample = await readLogs(logs, options.limit);
  const links = sample.links();
  console.log(describeSample(sample, links.length));
  if (links.length === 0)
    throw new UsageError('nothing was compared, because the log has no GET. Its format needs $request');

  // Every command loads this file, and only this one needs an HTTP client.
  const [{ replay }, { Report }, { HttpClient }] = await Promise.all([
    import('../compare/replay.js'),
    import('../compare/report.js'),
    import('../compare/client.js'),
  ]);
  const clientOptions = { headers, timeoutMs: options.timeout, insecure: options.insecure ?? false };
  const [old, fresh] = [new HttpClient(urls[0], clientOptions), new HttpClient(urls[1], clientOptions)];
  const report = new Report(links.length, { listsDeliberate: options.verbose ?? false, canSign });
  const bar = new ProgressBar('links', links.length, (count) => String(Math.round(count)));
  const { rate: linksPerSecond, concurrency } = options;
  await replay(links, { old, fresh, linksPerSecond, concurrency, config }, (link, outcome) => {
    const lines = report.add(link, outcome);
    if (lines.length > 0) {
      bar.clear();
      console.log(lines.join('\n'));
    }
    bar.advance(1);
  });
  bar.clear();
  for (const client of [old, fresh]) client.close();
  console.log(report.summary().join('\n'));
  if (!report.isSuccess) process.exitCode = 1;
}

async function readLogs(files: readonly string[], limit: number): Promise<LinkSample> {
  const [{ LinkSample }, { readLogLines }] = await Promise.all([
    import('../compare/link-sample.js'),
    import('../compare/log-file.js'),
  ]);
  const sample = new LinkSample(limit);
  for (const file of files) {
    let bar: ProgressBar | undefined;
    try {
      bar = new ProgressBar(
        file,
        file === '-' ? 0 : Number(fs.statSync(file, ANY_FILE_TYPE).size),
        amountOfBytes,
      );
      for await (const lines of readLogLines(file, (bytes) => bar!.advance(bytes)))
        for (const line of lines) sample.add(line);
    } catch (error) {
      const isGzip = codeOf(error)?.startsWith('Z_');
      const why = isGzip ? `its gzip data is damaged (${messageOf(error)})` : describeFailure(error);
      throw new UsageError(`cannot read ${file}: ${why}`);
    } finally {
      bar?.clear();
    }
  }
  return sample;
}

function describeSample({ counts, isPartial }: LinkSample, links: number): string {
  return (
    `Log lines: ${counts.lines}, with ${counts['other method']} of other methods and ${counts['no request']} ` +
    `with no usable request. Distinct GETs: ${isPartial ? `a sample of ${links}; --limit takes more` : links}.`
  );
}

/** The text is never quoted, since it may hold a password. */
function serverUrl(text: string, which: string): URL {
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.search || url.hash)
    throw new UsageError(`the ${which} URL must be like http://127.0.0.1:8888, with no query`);
  if (url.username || url.password)
    throw new UsageError(`the ${which} URL has a user or password. Give -H "Authorization: …" instead`);
  return url;
}

function parseHeader(line: string): [string, string] {
  const [, name, value] = /^([\w-]+): *([ -~]+)$/.exec(line) ?? [];
  if (!name || !value) throw new UsageError('-H takes "Name: value", in printable ASCII');
  return [name.toLowerCase(), value];
}

function typed(flags: string, description: string, type: ValueType<number>): Option {
  return new Option(flags, description).argParser((text) => {
    const value = parseValue(type, text);
    if (value === undefined) throw new InvalidArgumentError(`Expected ${type.expected}.`);
    return value;
  });
}
