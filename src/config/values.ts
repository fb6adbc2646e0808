import path from 'node:path';
import type { LogLevel } from './config.js';

export interface ValueType<T> {
  /** Completes "expected …" in messages, and describes the value on the reference page. */
  readonly expected: string;
  /** A secret value is never quoted. */
  readonly secret?: boolean;
  /** Undefined if the text is not of this type. `directory` is where relative paths start. */
  parse(text: string, context: { readonly bytes: Buffer; readonly directory: string }): T | undefined;
}

/** Parses a value that needs no context, such as a number from the command line. */
export function parseValue<T>(type: ValueType<T>, text: string): T | undefined {
  return type.parse(text, { bytes: Buffer.from(text), directory: '.' });
}

const MS_PER_UNIT = { '': 1000, ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const BYTES_PER_UNIT = {
  '': 1,
  b: 1,
  k: 2 ** 10,
  kb: 2 ** 10,
  m: 2 ** 20,
  mb: 2 ** 20,
  g: 2 ** 30,
  gb: 2 ** 30,
};
const TOKEN = "[\\w!#$%&'*+.^`|~-]+"; // RFC 9110, section 5.6.2
const MEDIA_TYPE = new RegExp(`^${TOKEN}/${TOKEN}(?: *;[ -~]*)?$`);

/** FastDFS stops reading a number where its digits end, so sites have comments after numbers, and they work. */
export function withoutComment(text: string): string {
  return text.replace(/#.*/s, '').trim();
}

export function isMediaType(text: string): boolean {
  return MEDIA_TYPE.test(text);
}

function named<T>(expected: string, values: Record<string, T>): ValueType<T> {
  const byName = new Map(Object.entries(values));
  return { expected, parse: (text) => byName.get(text.toLowerCase()) };
}

export function matching(
  expected: string,
  pattern: RegExp,
  normalise = (text: string) => text,
): ValueType<string> {
  return { expected, parse: (text) => (pattern.test(text) ? normalise(text) : undefined) };
}

function quantity(noun: string, units: Record<string, number>, min: string, max: string): ValueType<number> {
  const scales = new Map(Object.entries(units));
  const read = (text: string): number => {
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.toLowerCase()) ?? [];
    return Math.round(Number(amount) * (scales.get(unit) ?? NaN));
  };
  return {
    expected: `${noun} from ${min} to ${max}`,
    parse(text) {
      const value = read(withoutComment(text));
      return value >= read(min) && value <= read(max) ? value : undefined;
    },
  };
}

/** In milliseconds. */
export function duration(min: string, max: string): ValueType<number> {
  return quantity('a duration', MS_PER_UNIT, min, max);
}

/** In bytes. */
export function size(min: string, max: string): ValueType<number> {
  return quantity('a size', BYTES_PER_UNIT, min, max);
}

export function integer(min: number, max: number): ValueType<number> {
  return {
    expected: `a whole number from ${min} to ${max}`,
    parse(text) {
      const value = Number(/^\d+$/.exec(withoutComment(text))?.[0]);
      return value >= min && value <= max ? value : undefined;
    },
  };
}

export function oneOf<const T extends string>(...names: T[]): ValueType<T> {
  return named(names.join(' or '), Object.fromEntries(names.map((name) => [name, name])));
}

// FastDFS reads whatever is not true as false, which lets a typing error turn token checks off.
export const boolean = named('true or false', {
  ...Object.fromEntries(['true', 'yes', 'on', '1'].map((name) => [name, true])),
  ...Object.fromEntries(['false', 'no', 'off', '0'].map((name) => [name, false])),
});

export const port = integer(1, 65535);

const LOG_LEVELS: readonly [RegExp, LogLevel][] = [
  [/^(?:log_)?debug/i, 'debug'],
  [/^(?:log_)?(?:info|notice)/i, 'info'],
  [/^(?:log_)?warn/i, 'warn'],
  [/^(?:log_)?err/i, 'error'],
  [/^(?:log_)?(?:crit|alert|emerg|fatal)/i, 'fatal'],
];

/** FastDFS goes by how the name starts, so `warning` and `critical` are in use. */
export const logLevel: ValueType<LogLevel> = {
  expected: 'debug, info, notice, warn, error, crit, alert or emerg',
  parse: (text) => LOG_LEVELS.find(([pattern]) => pattern.test(text))?.[1],
};

export const filePath: ValueType<string> = {
  expected: 'a path',
  parse: (text, { directory }) => path.resolve(directory, text),
};

/** Someone who gives the PEM itself in place of its path must not find a private key in the log. */
export const pemPath: ValueType<string> = {
  expected: 'the path of a PEM file',
  secret: true,
  parse: (text, context) =>
    /-----|^[A-Za-z\d+/=\s]{60,}$/.test(text) && !text.startsWith('/')
      ? undefined
      : filePath.parse(text, context),
};

export const secret: ValueType<Buffer> = {
  expected: 'any text',
  secret: true,
  parse: (_text, { bytes }) => bytes,
};

/** One to a line, since a secret may hold a comma. */
export const secrets: ValueType<Buffer[]> = { ...secret, parse: (_text, { bytes }) => [bytes] };

/** One character per byte, which is how a request's header values arrive. */
export const secretHeaderValue: ValueType<string> = {
  expected: 'text with no control characters',
  secret: true,
  parse: (_text, { bytes }) => /^[\t -~\x80-\xff]+$/.exec(bytes.toString('latin1'))?.[0],
};

const lowerCase = (text: string): string => text.toLowerCase();

export const headerName = matching('a header name', new RegExp(`^${TOKEN}$`), lowerCase);
export const headerValue = matching('printable ASCII', /^[ -~]+$/);
export const mediaType = matching('a content type, such as text/plain', MEDIA_TYPE);
export const groupName = matching('up to 16 letters, digits, - or _', /^[\w-]{1,16}$/);
export const extension = matching('an extension with no leading dot', /^[\w-][\w.-]{0,5}$/, lowerCase);
// A tracker adds the slash to its own copy of this setting.
export const urlPath = matching('a URL path with no query', /^[\w/.~%+=:@,-]+$/, (text) =>
  text.replace(/^\/?/, '/'),
);
