import { X509Certificate } from 'node:crypto';
import { describeFailure, readText } from './files.js';
import type { Settings } from './settings.js';

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

export function readCertificates(
  settings: Settings,
  key: 'edge.peer_ca_file' | 'edge.s3.ca_file',
): string | undefined {
  const file = settings.get(key);
  if (!file) return undefined;
  try {
    // Node's TLS skips what it cannot parse, and every fetch would then fail with no word about this file.
    const certificates = readText(file).match(PEM_CERTIFICATE);
    if (!certificates) throw new Error('it holds no PEM certificate');
    return certificates.map((pem) => new X509Certificate(pem).toString()).join('');
  } catch (error) {
    settings.error(key, `cannot use ${file}: ${describeFailure(error)}`);
    return undefined;
  }
}
