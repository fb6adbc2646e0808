import { createPrivateKey, createSecretKey, type KeyObject } from 'node:crypto';
import fs from 'node:fs';
import { Command, Option } from 'commander';
import { signJwt } from '../access/jwt.js';
import { antiStealOf, pathOf, type AnyId } from '../access/names.js';
import { signedQuery, timestampIn } from '../access/token.js';
import type { Config } from '../config/config.js';
import { duration, parseValue } from '../config/values.js';
import { messageOf } from '../util/errors.js';
import { unixSeconds } from '../util/time.js';
import { idIn } from './id-argument.js';
import { configOption, loadWithoutStores, UsageError } from './usage.js';

interface SignOptions {
  readonly config?: string;
  readonly ttl?: string;
  readonly jwt?: boolean;
  readonly key?: string;
  readonly baseUrl?: string;
  readonly api?: boolean;
  readonly sub?: string;
  readonly scope?: string;
}

const LIFETIME = duration('1s', '87600h');
const API_DEFAULTS = { ttl: '1h', scope: 'upload read' };

export function signCommand(): Command {
  return new Command('sign')
    .description('print a link to a file, with the token that its group needs, or a token for the upload API')
    .argument('[id]', 'a file id, s3:KEY, or a URL to sign again')
    .addOption(configOption())
    .option(
      '--ttl <time>',
      'how long it lives, such as 90, 15m, 48h or never (default: http.anti_steal.token_ttl, or 1h with --api)',
    )
    .option('--jwt', 'make a JWT link, with edge.jwt.secret or --key')
    .option('--key <file>', 'the private key that matches edge.jwt.public_key; implies --jwt')
    .option('--base-url <url>', 'what comes before the path, such as https://img.example.com')
    .addOption(
      new Option('--api', 'make a bearer token for the upload API, with edge.api.jwt_secret').conflicts([
        'jwt',
        'key',
        'baseUrl',
      ]),
    )
    .addOption(
      new Option('--sub <name>', 'who owns what the token uploads; implies --api').implies({ api: true }),
    )
    .addOption(
      new Option(
        '--scope <list>',
        `any of upload, read, delete and admin (default: "${API_DEFAULTS.scope}")`,
      ).implies({ api: true }),
    )
    .addHelpText(
      'after',
      '\nExamples:\n  fdfs-edge sign --ttl 1h --base-url https://img.example.com group1/M00/00/00/NAME.jpg' +
        '\n  fdfs-edge sign --api --sub alice --scope "upload read delete"',
    )
    .action(sign);
}

async function sign(text: string | undefined, options: SignOptions): Promise<void> {
  if (options.api && text !== undefined)
    throw new UsageError(
      'an API token is for no one file, so give no id, and quote a --scope that has spaces',
    );
  if (options.api) return console.log(await apiTokenFor(options));
  if (text === undefined)
    throw new UsageError('give the id of a file, or --api for a token for the upload API');
  const config = loadWithoutStores(options.config);
  const id = idIn(text, config);
  const query = credentialFor(id, config, options);
  const path = pathOf(id, config);
  console.log(`${options.baseUrl?.replace(/\/$/, '') ?? ''}/${path}${query && '?'}${query}`);
}

async function apiTokenFor({
  config,
  sub = '',
  scope = API_DEFAULTS.scope,
  ttl = API_DEFAULTS.ttl,
}: SignOptions): Promise<string> {
  // Every command loads this file, and one that only serves files loads nothing of the API.
  const { isOwnerName, OWNER_RULE, SCOPES, signApiToken } = await import('../api/tokens.js');
  if (!isOwnerName(sub)) throw new UsageError(`--api needs --sub, the owner's name, of ${OWNER_RULE}`);
  const scopes = scope.trim().split(/[\s,]+/);
  if (!scopes.every((name) => SCOPES.some((known) => known === name)))
    throw new UsageError(`--scope ${scope}: expected any of ${SCOPES.join(', ')}`);
  const seconds = secondsIn(ttl);
  if (seconds === Infinity) throw new UsageError('a JWT must expire');
  const { api } = loadWithoutStores(config);
  if (!api) throw new UsageError('the upload API is off, because edge.api.jwt_secret is not set');
  return signApiToken(sub, scopes.join(' '), seconds, createSecretKey(api.jwtSecret));
}

function credentialFor(id: AnyId, config: Config, options: SignOptions): string {
  const rules = antiStealOf(id, config);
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
  const milliseconds = parseValue(LIFETIME, ttl);
  if (milliseconds === undefined)
    throw new UsageError(`--ttl ${ttl}: expected ${LIFETIME.expected}, or never`);
  return Math.round(milliseconds / 1000);
}

function jwtFor(id: AnyId, seconds: number, { jwtKeys }: Config, keyFile: string | undefined): string {
  const secret = jwtKeys.find(({ algorithm }) => algorithm === 'HS256')?.key;
  if (!keyFile && !secret) throw new UsageError('a JWT needs edge.jwt.secret, or --key with a private key');
  try {
    const key: KeyObject = keyFile ? createPrivateKey(fs.readFileSync(keyFile)) : createSecretKey(secret!);
    return signJwt(id.text, seconds, key);
  } catch (error) {
    throw new UsageError(`cannot sign with ${keyFile ?? 'edge.jwt.secret'}: ${messageOf(error)}`);
  }
}
