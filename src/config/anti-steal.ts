import path from 'node:path';
import type { AntiSteal } from './link-rules.js';
import { decodeLine, describeFailure, readSmallFile } from './files.js';
import type { Settings } from './settings.js';

const CHECK_TOKEN = 'http.anti_steal.check_token';
const SECRET_KEY = 'http.anti_steal.secret_key';
const OLD_SECRET = 'edge.anti_steal.old_secret';
const FAIL_PICTURE = 'http.anti_steal.token_check_fail';
const BYPASS_NAME = 'anti_steal_bypass_header_name';
const BYPASS_VALUE = 'anti_steal_bypass_header_value';

const SAMPLE_SECRET = Buffer.from('FastDFS1234567890');
const MAX_PICTURE_BYTES = 4 * 1024 * 1024;

/** Undefined when tokens are not checked. The files and secrets that they need then do not matter. */
export function readAntiSteal(settings: Settings): AntiSteal | undefined {
  if (settings.entry(CHECK_TOKEN)?.text === '') {
    settings.warn(CHECK_TOKEN, 'TOKENS ARE NOT CHECKED, because an empty value means false');
  }
  if (!settings.get(CHECK_TOKEN)) return undefined;
  if (settings.get('http.disabled')) {
    settings.warn(
      'http.disabled',
      `TOKENS ARE NOT CHECKED, although ${CHECK_TOKEN} is true. Set this to false to check them`,
    );
    return undefined;
  }
  if (!canCheckLinks(settings)) {
    settings.error(
      CHECK_TOKEN,
      `there is nothing to check tokens against; set ${SECRET_KEY} or edge.jwt.secret`,
    );
  }
  return readLinkRules(settings);
}

export function canCheckLinks(settings: Settings): boolean {
  return ([SECRET_KEY, 'edge.jwt.secret', 'edge.jwt.public_key'] as const).some((key) => settings.get(key));
}

/** Reads the rules for checking links, for a group or for S3. */
export function readLinkRules(settings: Settings): AntiSteal {
  return {
    secret: readSecret(settings),
    oldSecrets: readOldSecrets(settings),
    ttlSeconds: Math.round(settings.get('http.anti_steal.token_ttl') / 1000),
    failPicture: readFailPicture(settings),
    bypassHeader: readBypassHeader(settings),
  };
}

function readSecret(settings: Settings): Buffer | undefined {
  const secret = settings.get(SECRET_KEY);
  if (!secret) return undefined;
  if (secret.equals(SAMPLE_SECRET)) {
    settings.warn(
      SECRET_KEY,
      "ANYONE CAN SIGN LINKS, because this is FastDFS's published sample secret. Change it here and wherever links are signed",
    );
  } else if (decodeLine(secret) !== settings.entry(SECRET_KEY)?.text) {
    settings.warn(
      SECRET_KEY,
      'it has a full-width or invisible space, which is signed with it, as in FastDFS',
    );
  }
  return secret;
}

/** A group that has its own secret does not inherit the global old secrets, which would open its files. */
function readOldSecrets(settings: Settings): Buffer[] {
  const written = settings.keys();
  const inheritsOnlyThese = written.has(SECRET_KEY) && !written.has(OLD_SECRET);
  return inheritsOnlyThese ? [] : (settings.get(OLD_SECRET) ?? []);
}

function readFailPicture(settings: Settings): AntiSteal['failPicture'] {
  const file = settings.get(FAIL_PICTURE);
  if (!file) return undefined;
  try {
    return {
      bytes: readSmallFile(file, MAX_PICTURE_BYTES),
      extension: path.extname(file).slice(1).toLowerCase(),
    };
  } catch (error) {
    settings.error(
      FAIL_PICTURE,
      `cannot read ${file}: ${describeFailure(error)}. Leave it empty for no picture`,
    );
    return undefined;
  }
}

function readBypassHeader(settings: Settings): AntiSteal['bypassHeader'] {
  const [name, value] = [settings.get(BYPASS_NAME), settings.get(BYPASS_VALUE)];
  if (name && value) return { name, value };
  // An empty value would let in anyone who knows the header's name.
  if (name) settings.warn(BYPASS_NAME, `the header grants nothing until ${BYPASS_VALUE} is set`);
  // An empty name is how a group drops the global header.
  if (value && !settings.entry(BYPASS_NAME))
    settings.warn(BYPASS_VALUE, `it grants nothing until ${BYPASS_NAME} is set`);
  return undefined;
}
