// Addresses and TLS.
import path from 'node:path';
import { ConfigError } from '../config/problems.js';
import { childrenNamed, type Directive, enabled, inherited } from './nginx/directive.js';
import type { NginxConfig } from './nginx/read.js';
import { accepts, KEEP_NGINX, type Line, type Plan } from './plan.js';
import type { Server } from './servers.js';

export interface Listener {
  /** `0.0.0.0` and `[::]` are the wildcards. For a Unix socket, `unix:PATH`. */
  readonly host: string;
  readonly port?: number;
  readonly options: readonly string[];
  readonly server: Directive;
  /** The server itself, if it has no `listen`. */
  readonly from: Directive;
}

/** Throws a `ConfigError` unless the site's file loads with these settings. */
export type TrySettings = (overrides: Record<string, string>) => void;

export function listenersOf(server: Directive): Listener[] {
  const directives = childrenNamed(server, 'listen');
  if (directives.length === 0) return [{ host: '0.0.0.0', port: 80, options: [], server, from: server }];
  return directives.map((from) => {
    const [address = '', ...options] = from.args;
    if (enabled(server, 'ssl')) options.push('ssl');
    if (address.startsWith('unix:')) return { host: address, options, server, from };
    const [, host = '*', port = '80'] = /^(?:(.+):)?(\d+)$/.exec(address) ?? ['', address];
    return { host: host === '*' ? '0.0.0.0' : host, port: Number(port), options, server, from };
  });
}

/** Returns the port at which other nodes reach this nginx. */
export function carryListeners(
  servers: readonly Server[],
  nginx: NginxConfig,
  trySettings: TrySettings,
  plan: Plan,
): { port: number; isTls: boolean } | undefined {
  const allListeners = servers.flatMap(({ block }) => listenersOf(block));
  // In nginx, the options of a `listen` apply to every server on that address.
  const ours = servers
    .filter(({ fileBlocks }) => fileBlocks.length > 0)
    .flatMap(({ block }) => listenersOf(block))
    .map((listener) => ({
      ...listener,
      options: allListeners
        .filter((other) => addressOf(other) === addressOf(listener))
        .filter((other) => other.options.includes('quic') === listener.options.includes('quic'))
        .flatMap(({ options }) => options),
    }))
    .filter((listener, _, all) => isUsable(listener, all, plan));

  const secure = ours.filter(({ options }) => options.includes('ssl'));
  const plain = ours.filter((listener) => !secure.includes(listener));
  const tls = secure.length > 0 ? tlsLines(secure, nginx, trySettings, plan) : [];
  if (plain.length > 0) plan.lines.push(...addressLine('edge.listen', plain, plan));
  else if (tls.length > 0) plan.lines.push({ key: 'edge.listen', value: 'none', from: tls[0]!.from });
  plan.lines.push(...tls);

  const first = [...plain, ...secure].find(({ port }) => port);
  return first && { port: first.port!, isTls: secure.includes(first) };
}

function addressOf({ host, port }: Listener): string {
  return port === undefined ? host : `${host}:${port}`;
}

function isUsable(listener: Listener, all: readonly Listener[], plan: Plan): boolean {
  const { host, port, options, from } = listener;
  if (/[,$]/.test(host) || !accepts('edge.listen', addressOf(listener))) {
    plan.list(from, 'this is no address; if it is a placeholder, run migrate on the file that nginx reads');
    return false;
  }
  if (options.includes('quic')) {
    plan.list(from, `fdfs-edge has no HTTP/3; ${KEEP_NGINX}`);
    return false;
  }
  if (options.includes('proxy_protocol')) {
    plan.list(from, `fdfs-edge does not read the PROXY protocol; ${KEEP_NGINX}`);
    return false;
  }
  if (options.includes('http2') || options.includes('spdy'))
    plan.list(from, `fdfs-edge has no HTTP/2, so browsers would use HTTP/1.1; ${KEEP_NGINX}`);
  const hasIpv4 = all.some((other) => other.port === port && other.host === '0.0.0.0');
  if (host === '[::]' && !hasIpv4 && !options.includes('ipv6only=off'))
    plan.listAccessRule(
      from,
      'fdfs-edge would take IPv4 on this port too; name an IPv6 address in edge.listen',
    );
  return true;
}

function addressLine(key: Line['key'], listeners: readonly Listener[], plan: Plan): Line[] {
  const has = (host: string, port?: number): boolean =>
    listeners.some((other) => other.host === host && other.port === port);
  const addresses = listeners.map((listener) => {
    const { host, port } = listener;
    // A wildcard covers the other addresses on its port, and binding them as well would fail.
    const wildcard = host.startsWith('[') ? '[::]' : '0.0.0.0';
    if (has('0.0.0.0', port) && has('[::]', port)) return String(port);
    // A bare port is IPv4 alone in nginx, but IPv6 too in fdfs-edge, where a firewall may not expect it.
    return has(wildcard, port) ? `${wildcard}:${port}` : addressOf(listener);
  });
  return plan.lineFor(key, [...new Set(addresses)].join(', '), ...listeners.map(({ from }) => from));
}

function tlsLines(
  listeners: readonly Listener[],
  { directory }: NginxConfig,
  trySettings: TrySettings,
  plan: Plan,
): Line[] {
  const servers = [...new Set(listeners.map(({ server }) => server))];
  const fileOf = ({ args }: Directive): string => path.resolve(directory, args[0] ?? '');
  const [certificate, ...others] = servers.flatMap((server) => inherited(server, 'ssl_certificate'));
  const [key] = servers.flatMap((server) => inherited(server, 'ssl_certificate_key'));
  if (!certificate || !key) {
    plan.list(listeners[0]!.from, 'this server has no certificate of its own; set the edge.tls keys by hand');
    return [];
  }
  for (const other of others.filter((each) => fileOf(each) !== fileOf(certificate)))
    plan.list(other, `fdfs-edge has one certificate; get one for all the names, or ${KEEP_NGINX}`);
  for (const protocols of servers.flatMap((server) => inherited(server, 'ssl_protocols'))) {
    if (!protocols.args.includes('TLSv1.2'))
      plan.list(protocols, `fdfs-edge speaks TLS 1.2 and 1.3; ${KEEP_NGINX}`);
    else if (protocols.args.some((name) => !/^TLSv1\.[23]$/.test(name)))
      plan.note(protocols, 'fdfs-edge speaks TLS 1.2 and 1.3, and nothing older');
  }

  // `data:` puts the key itself in the directive, so it must not be repeated in a message.
  const notAFile = [certificate, key].find(({ args }) =>
    /^(?:data|engine|store):|\$|-----/.test(args[0] ?? ''),
  );
  if (notAFile) {
    plan.list(
      notAFile,
      `fdfs-edge reads it from one PEM file; set the edge.tls keys by hand, or ${KEEP_NGINX}`,
    );
    return [];
  }
  const lines = [
    ...addressLine('edge.tls.listen', listeners, plan),
    ...plan.lineFor('edge.tls.certificate', fileOf(certificate), certificate),
    ...plan.lineFor('edge.tls.key', fileOf(key), key),
  ];
  if (lines.length < 3) return [];
  try {
    trySettings({
      'edge.listen': 'none',
      ...Object.fromEntries(lines.map((line) => [line.key, line.value])),
    });
    return lines;
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const reason = error.problems[0]!.replace(/^overrides: [\w.]+(?: = ".*?")?: /, '');
    plan.list(certificate, `HTTPS is left out: ${reason}. Mend that, and run migrate again`);
    return [];
  }
}
