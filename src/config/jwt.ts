import { createPublicKey } from 'node:crypto';
import type { JwtKey } from './link-rules.js';
import { describeFailure, readText } from './files.js';
import type { Settings } from './settings.js';

const PUBLIC_KEY = 'edge.jwt.public_key';
const PEM = /-----BEGIN ([A-Z ]+)-----[^-]+-----END \1-----/g;
/** RFC 7518 §3.2 and §3.3. */
const MIN_SECRET_BYTES = 32;
const MIN_RSA_BITS = 2048;

/** Each key is tied to one algorithm, so that a token cannot choose how it is checked. */
export function readJwtKeys(settings: Settings): JwtKey[] {
  const secret = settings.get('edge.jwt.secret');
  if (secret && secret.length < MIN_SECRET_BYTES) {
    settings.warn('edge.jwt.secret', `under ${MIN_SECRET_BYTES} bytes, it can be guessed from any one link`);
  }
  const secrets = [...(secret ? [secret] : []), ...(settings.get('edge.jwt.old_secret') ?? [])];
  return [...secrets.map((key) => ({ algorithm: 'HS256' as const, key })), ...readPublicKeys(settings)];
}

function readPublicKeys(settings: Settings): JwtKey[] {
  const file = settings.get(PUBLIC_KEY);
  if (!file) return [];
  try {
    const blocks = readText(file).match(PEM);
    if (!blocks) throw new Error('it holds no PEM key');
    return blocks.map(publicKeyIn);
  } catch (error) {
    settings.error(PUBLIC_KEY, `cannot use ${file}: ${describeFailure(error)}`);
    return [];
  }
}

function publicKeyIn(pem: string): JwtKey {
  if (pem.includes('PRIVATE KEY'))
    throw new Error('it holds a private key, which should stay with the signer');
  const key = createPublicKey(pem);
  const { modulusLength = 0, namedCurve } = key.asymmetricKeyDetails ?? {};
  const bytes = Buffer.from(key.export({ type: 'spki', format: 'pem' }));
  if (key.asymmetricKeyType === 'rsa' && modulusLength >= MIN_RSA_BITS)
    return { algorithm: 'RS256', key: bytes };
  if (namedCurve === 'prime256v1') return { algorithm: 'ES256', key: bytes };
  throw new Error(`a key must be RSA of at least ${MIN_RSA_BITS} bits, or EC on the curve P-256`);
}
