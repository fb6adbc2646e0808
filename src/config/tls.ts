import { createPrivateKey, randomBytes, X509Certificate, type KeyObject } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../util/errors.js';
import { parseCertificates } from './certificates.js';
import type { TlsIdentity } from './config.js';
import { describeFailure, readText } from './files.js';
import type { Settings } from './settings.js';

const CERTIFICATE = 'edge.tls.certificate';
const KEY = 'edge.tls.key';
/** The size that OpenSSL asks for. */
const TICKET_KEYS_BYTES = 48;

/** Reads the certificate and its key, and makes sure that a worker can use them. */
export function readTls(settings: Settings): TlsIdentity | undefined {
  if (!settings.get('edge.tls.listen')) {
    if (settings.get(CERTIFICATE) && !settings.isInvalid('edge.tls.listen'))
      settings.warn(CERTIFICATE, 'has no effect, because edge.tls.listen is not set');
    return undefined;
  }
  const chain = readPem(settings, CERTIFICATE, parseCertificates);
  const key = readPem(settings, KEY, parseKey);
  if (!chain || !key) return undefined;

  const leaf = chain[0]!;
  const name = `the certificate in ${settings.get(CERTIFICATE)} (${subjectOf(leaf)})`;
  if (!leaf.checkPrivateKey(key)) {
    const isOutOfOrder = chain.some((certificate) => certificate.checkPrivateKey(key));
    const advice = isOutOfOrder ? "; the server's own certificate must come before its issuers" : '';
    settings.error(KEY, `${settings.get(KEY)} does not match ${name}${advice}`);
    return undefined;
  }

  const pair = { cert: chain.join(''), key: key.export({ type: 'pkcs8', format: 'pem' }).toString() };
  try {
    createSecureContext(pair);
  } catch (error) {
    settings.error(CERTIFICATE, `OpenSSL refuses ${name}: ${messageOf(error)}`);
    return undefined;
  }
  // It is only a warning, or a restart on the wrong day would take plain HTTP down too.
  const problem = validityProblem(pair.cert);
  if (problem) settings.warn(CERTIFICATE, `${name} ${problem}`);
  return { ...pair, ticketKeys: randomBytes(TICKET_KEYS_BYTES) };
}

/** Returns a reason if the first certificate of a PEM chain has expired or is not yet valid. */
export function validityProblem(chain: string): string | undefined {
  const { validFrom, validTo } = new X509Certificate(chain);
  if (Date.parse(validTo) < Date.now()) return `expired on ${validTo}`;
  return Date.parse(validFrom) > Date.now() ? `is not valid until ${validFrom}` : undefined;
}

function readPem<T>(
  settings: Settings,
  setting: typeof CERTIFICATE | typeof KEY,
  parse: (text: string) => T,
): T | undefined {
  const file = settings.get(setting);
  try {
    if (file) return parse(readText(file));
    if (!settings.isInvalid(setting)) settings.error(setting, 'edge.tls.listen needs it');
  } catch (error) {
    settings.error(setting, `cannot use ${file} as PEM: ${describeFailure(error)}`);
  }
  return undefined;
}

function parseKey(text: string): KeyObject {
  if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(text))
    throw new Error('the key has a passphrase; `openssl pkey` writes a copy without one');
  try {
    return createPrivateKey(text);
  } catch {
    throw new Error('it holds no private key');
  }
}

function subjectOf({ subject, subjectAltName }: X509Certificate): string {
  return subject ? subject.replaceAll('\n', ', ') : (subjectAltName ?? 'no subject');
}
