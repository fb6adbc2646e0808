// The file in which another program keeps S3's keys fresh. No error quotes it.
import { readText } from './files.js';

export interface Credentials {
  readonly accessKey: string;
  readonly secretKey: string;
  readonly sessionToken?: string;
}

export interface CredentialsFile {
  readonly path: string;
  /** The section to read, if the file has sections. */
  readonly profile: string;
}

export const CREDENTIAL = /^[!-~]+$/;

/** Reads AWS's shared credentials file, or the JSON that STS or a `credential_process` prints. */
export function readCredentials({ path, profile }: CredentialsFile): Credentials {
  const text = readText(path).trim();
  const [accessKey, secretKey, sessionToken] = text.startsWith('{') ? inJson(text) : inProfile(text, profile);
  if (!isCredential(accessKey) || !isCredential(secretKey))
    throw new Error('it needs an access key id and a secret access key, in ASCII with no spaces');
  if (!sessionToken) return { accessKey, secretKey };
  if (!isCredential(sessionToken)) throw new Error('its session token must be ASCII with no spaces');
  return { accessKey, secretKey, sessionToken };
}

function isCredential(value: unknown): value is string {
  return typeof value === 'string' && CREDENTIAL.test(value);
}

function inJson(text: string): unknown[] {
  type Fields = Record<string, unknown> & { Credentials?: Fields };
  let json: Fields;
  try {
    json = JSON.parse(text) as Fields;
  } catch {
    // The parser's own message quotes the text.
    throw new Error('it is not whole JSON');
  }
  const { AccessKeyId, SecretAccessKey, SessionToken, SecurityToken, Token } = json.Credentials ?? json;
  return [AccessKeyId, SecretAccessKey, SessionToken ?? SecurityToken ?? Token];
}

function inProfile(text: string, profile: string): unknown[] {
  const values = new Map<string, string>();
  let section = 'default';
  for (const line of text.split('\n')) {
    section = /^\s*\[(?:profile )?([^\]]*)\]/.exec(line)?.[1]!.trim() ?? section;
    const [, name, value] = /^\s*(\w+)\s*=(.*)/.exec(line) ?? [];
    if (name && section === profile) values.set(name.toLowerCase(), value!.split(/\s[#;]/)[0]!.trim());
  }
  if (values.size === 0) throw new Error(`it is not JSON, and has no keys under [${profile}]`);
  return ['aws_access_key_id', 'aws_secret_access_key', 'aws_session_token'].map((name) => values.get(name));
}
