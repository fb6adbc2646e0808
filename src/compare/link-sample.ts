import { crc32 } from 'node:zlib';
import { detached } from '../util/text.js';
import { parseLogLine, type LoggedGet } from './log-line.js';

const CREDENTIAL_VALUE = /(?<=[?&](?:token|ts|jwt)=)[^&]*/g;
const REFUSALS = [400, 401, 403];

/**
 * The distinct GETs of a log of any size, in bounded memory. Past `limit` it keeps those whose hashes are lowest,
 * which is an even sample of the whole log, and the same one on every run.
 */
export class LinkSample {
  readonly counts = { lines: 0, 'other method': 0, 'no request': 0 };
  #links = new Map<string, { readonly hash: number; readonly link: LoggedGet }>();
  #maxHash = Infinity;

  constructor(private readonly limit: number) {}

  /** Whether links were left out. */
  get isPartial(): boolean {
    return this.#maxHash < Infinity || this.#links.size > this.limit;
  }

  add(line: string): void {
    this.counts.lines++;
    const parsed = parseLogLine(line);
    if (typeof parsed === 'string') return void this.counts[parsed]++;

    const key = keyOf(parsed);
    const hash = crc32(key);
    if (hash > this.#maxHash) return;
    // The last line wins, since its token is the freshest.
    const { target, referer } = parsed;
    const link = { target: detached(target), referer: referer && detached(referer) };
    this.#links.set(detached(key), { hash, link });
    if (this.#links.size >= 2 * this.limit) this.#trim();
  }

  links(): LoggedGet[] {
    this.#trim();
    return Array.from(this.#links.values(), ({ link }) => link);
  }

  #trim(): void {
    if (this.#links.size <= this.limit) return;
    const kept = [...this.#links].sort(([, a], [, b]) => a.hash - b.hash).slice(0, this.limit);
    this.#maxHash = kept.at(-1)![1].hash;
    this.#links = new Map(kept);
  }
}

/**
 * Requests that differ only in their tokens count as one link. A refused request, such as one with a foreign referer,
 * counts separately from a served one, so that the access rules are compared too.
 */
function keyOf({ target, status = 200 }: LoggedGet): string {
  return `${REFUSALS.includes(status) ? 'refused' : 'allowed'} ${target.replace(CREDENTIAL_VALUE, '')}`;
}
