import { createPrivateKey, createSecretKey, type KeyObject } from 'node:crypto';
import fs from 'node:fs';
import { Command } from 'commander';
import { antiStealOf } from '../access/authorise.js';
import { signJwt } from '../access/jwt.js';
import { signedQuery, timestampIn } from '../access/token.js';
import type { Config } from '../config/config.js';
import { duration } from '../config/values.js';
import type { FileId } from '../fastdfs/file-id.js';
import { messageOf } from '../util/errors.js';
import { unixSeconds } from '../util/time.js';
import { configOption, idIn, loadWithoutStores, UsageError } from './usage.js';

interface SignOptions {
  readonly config?: string;
  readonly ttl?: string;
  readonly jwt?: boolean;
  readonly key?: string;
  readonly baseUrl?: string;
}

const LIFETIME = duration('1s', '87600h');

export function signCommand(): Command {
  return new Command('sign')
    .description('print a link to a file, with the token that its group needs')
    .argument('<id>', 'a file id, or a URL to sign again')
    .addOption(configOption())
    .option(
      '--ttl <time>',
      'how long it lives, such as 90, 15m, 48h or never (default: http.anti_steal.token_ttl)',
    )
    .option('--jwt', 'make a JWT link, with edge.jwt.secret or --key')
    .option('--key <file>', 'the private key that matches edge.jwt.public_key; implies --jwt')
    .option('--base-url <url>', 'what comes before the path, such as https://img.example.com')
    .addHelpText(
      'after',
      '\nExample:\n  fdfs-edge sign --ttl 1h --base-url https://img.example.com group1/M00/00/00/NAME.jpg',
    )
    .action(sign);
}

function sign(text: string, options: SignOptions): void {
  const config = loadWithoutStores(options.config);
  const id = idIn(text, config.urls);
  const query = credentialFor(id, config, options);
  const path = config.urls.groupInUrl === 'never' ? id.logicName : id.text;
  console.log(`${options.baseUrl?.replace(/\/$/, '') ?? ''}/${path}${query && '?'}${query}`);
}

function credentialFor(id: FileId, config: Config, options: SignOptions): string {
  const rules = antiStealOf(config, id.group);
  if (!rules) {
    console.error(`fdfs-edge: ${id.group} does not check tokens, so the link needs none`);
    return '';
  }
  const seconds = options.ttl === undefined ? rules.ttlSeconds : secondsIn(options.ttl);
  if (options.jwt || options.key || !rules.secret) {
    if (seconds === Infinity) throw new UsageError('a JWT must expire');
    return `jwt=${jwtFor(id, seconds, config, options.key)}`;
  }
  // An md5 link lives for token_ttl from its ts, so another lifetime is had by moving ts.
  const timestamp = seconds === Infinity ? 0 : unixSeconds() + seconds - rules.ttlSeconds;
  if (timestampIn(String(timestamp)) !== timestamp)
    throw new UsageError('http.anti_steal.token_ttl is too long for a link that short');
  return signedQuery(id.logicName, rules.secret, timestamp);
}

function secondsIn(ttl: string): number {
  if (ttl === 'never') return Infinity;
  const milliseconds = LIFETIME.parse(ttl, { bytes: Buffer.from(ttl), directory: '.' });
  if (milliseconds === undefined)
    throw new UsageError(`--ttl ${ttl}: expected ${LIFETIME.expected}, or never`);
  return Math.round(milliseconds / 1000);
}

function jwtFor(id: FileId, seconds: number, { jwtKeys }: Config, keyFile: string | undefined): string {
  const secret = jwtKeys.find(({ algorithm }) => algorithm === 'HS256')?.key;
  if (!keyFile && !secret) throw new UsageError('a JWT needs edge.jwt.secret, or --key with a private key');
  try {
    const key: KeyObject = keyFile ? createPrivateKey(fs.readFileSync(keyFile)) : createSecretKey(secret!);
    return signJwt(id.text, seconds, key);
  } catch (error) {
    throw new UsageError(`cannot sign with ${keyFile ?? 'edge.jwt.secret'}: ${messageOf(error)}`);
  }
}
