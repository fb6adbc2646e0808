import { Refusal } from '../http/refusal.js';

/** @throws Refusal unless `referer` is one that `edge.referers` allows. */
export function checkReferer(referer: string | undefined, allowed: readonly string[]): void {
  if (!referer) {
    if (allowed.includes('none')) return;
    throw new Refusal('referer', 'there is no Referer, and edge.referers does not have none');
  }
  const host = URL.parse(referer)?.hostname.toLowerCase().replace(/\.$/, '');
  const covers = (entry: string): boolean =>
    entry.startsWith('*.') ? host!.endsWith(entry.slice(1)) : entry === host && entry !== 'none';
  if (host && allowed.some(covers)) return;
  throw new Refusal(
    'referer',
    `the Referer ${host ? `is from ${host.slice(0, 253)}, which is not in edge.referers` : 'is not a URL'}`,
  );
}
