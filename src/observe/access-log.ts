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

export const ACCESS_FORMATS = { json: asJson, combined: asCombined };

function asJson(entry: AccessEntry): string {
  const { url, referer, milliseconds } = entry;
  return `${JSON.stringify({
    time: new Date().toISOString(),
    ...entry,
    url: url && maskedUrl(url),
    referer: referer && maskedUrl(referer),
    milliseconds: Math.round(milliseconds * 1000) / 1000,
  })}\n`;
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
  const escape = (byte: string): string =>
    `\\x${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  return `"${text ? text.replace(/[^ !#-[\]-~]/g, escape) : '-'}"`;
}

let current = { second: 0, text: '' };

/** Such as `21/Dec/2026:13:05:00 +0800`. */
function localTime(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== current.second) {
    const [, month, day, year, time, zone = ''] = new Date(second * 1000).toString().split(' ');
    current = { second, text: `${day}/${month}/${year}:${time} ${zone.replace('GMT', '')}` };
  }
  return current.text;
}
