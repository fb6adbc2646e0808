import { X509Certificate } from 'node:crypto';
import { describeFailure, readText } from './files.js';
import type { Settings } from './settings.js';

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Throws unless there is at least one, and all are sound. */
export function parseCertificates(text: string): X509Certificate[] {
  const certificates = text.match(PEM_CERTIFICATE);
  if (!certificates) throw new Error('it holds no PEM certificate');
  return certificates.map((pem) => new X509Certificate(pem));
}

export function readCertificates(
  settings: Settings,
  key: 'edge.peer_ca_file' | 'edge.s3.ca_file',
): string | undefined {
  const file = settings.get(key);
  if (!file) return undefined;
  try {
    // Node's TLS skips what it cannot parse, and every fetch would then fail with no word about this file.
    return parseCertificates(readText(file)).join('');
  } catch (error) {
    settings.error(key, `cannot use ${file}: ${describeFailure(error)}`);
    return undefined;
  }
}
