import { replaceIfFound } from '../util/text.js';
import { unixMs } from '../util/time.js';
import { maskedUrl } from './masking.js';

interface AccessEntry {
  readonly client: string;
  readonly method?: string;
  readonly url?: string;
  readonly httpVersion?: string;
  readonly status: number;
  readonly bytes: number;
  readonly milliseconds: number;
  readonly source: string;
  readonly complete: boolean;
  readonly referer?: string;
  readonly userAgent?: string;
}

/** A quote, a backslash, or anything but printable ASCII. Text without one is written as it is, in both formats. */
const ESCAPED = /[^ !#-[\]-~]/g;

export const ACCESS_FORMATS = { json: asJson, combined: asCombined };

/** The fields are joined by hand, which takes a third less time than `JSON.stringify` on the whole entry. */
function asJson(entry: AccessEntry): string {
  const { url, referer } = entry;
  return (
    `{"time":"${isoTime()}"` +
    field(',"client":', entry.client) +
    field(',"method":', entry.method) +
    field(',"url":', url && maskedUrl(url)) +
    field(',"httpVersion":', entry.httpVersion) +
    `,"status":${entry.status},"bytes":${entry.bytes},"milliseconds":${Math.round(entry.milliseconds * 1000) / 1000}` +
    `,"source":"${entry.source}","complete":${entry.complete}` +
    field(',"referer":', referer && maskedUrl(referer)) +
    field(',"userAgent":', entry.userAgent) +
    '}\n'
  );
}

/** A field with no value is left out. */
function field(prefix: string, text: string | undefined): string {
  if (text === undefined) return '';
  return text.search(ESCAPED) < 0 ? `${prefix}"${text}"` : prefix + JSON.stringify(text);
}

/** nginx's `combined`, which log analysers read as it is. */
function asCombined({
  client,
  method,
  url,
  httpVersion,
  status,
  bytes,
  referer,
  userAgent,
}: AccessEntry): string {
  const request = url && `${method} ${maskedUrl(url)} HTTP/${httpVersion}`;
  return `${client} - - [${localTime()}] ${quoted(request)} ${status} ${bytes} ${quoted(referer && maskedUrl(referer))} ${quoted(userAgent)}\n`;
}

function quoted(text: string | undefined): string {
  return `"${text ? replaceIfFound(text, ESCAPED, escapeByte) : '-'}"`;
}

function escapeByte(byte: string): string {
  return `\\x${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}

/** Gives the present time as text, which is made again only when the clock has moved on by a step. */
function timeText(stepMs: number, format: (date: Date) => string): () => string {
  let [lastStep, text] = [NaN, ''];
  return () => {
    const step = Math.floor(unixMs() / stepMs);
    if (step !== lastStep) [lastStep, text] = [step, format(new Date(step * stepMs))];
    return text;
  };
}

const isoTime = timeText(1, (date) => date.toISOString());

/** Such as `21/Dec/2026:13:05:00 +0800`. */
const localTime = timeText(1000, (date) => {
  const [, month, day, year, time, zone = ''] = date.toString().split(' ');
  return `${day}/${month}/${year}:${time} ${zone.replace('GMT', '')}`;
});
