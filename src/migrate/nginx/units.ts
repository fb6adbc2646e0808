const SECONDS = { y: 31_536_000, M: 2_592_000, w: 604_800, d: 86_400, h: 3600, m: 60, s: 1, ms: 0.001 };
const BYTES = { k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };

/** A time such as `65`, `7d` or `1h30m`. Undefined for anything else, such as a variable. */
export function secondsIn(text: string): number | undefined {
  if (!/^(?:\d+(?:ms|[yMwdhms]) *)*\d*$/.test(text) || text === '') return undefined;
  return [...text.matchAll(/(\d+)([a-z]*)/gi)].reduce(
    (sum, [, amount, unit]) => sum + Number(amount) * SECONDS[(unit || 's') as keyof typeof SECONDS],
    0,
  );
}

/** A size such as `512`, `100k` or `1M`. */
export function bytesIn(text: string): number | undefined {
  const [, amount, unit] = /^(\d+)([kmg])?$/.exec(text.toLowerCase()) ?? [];
  return amount === undefined ? undefined : Number(amount) * (unit ? BYTES[unit as keyof typeof BYTES] : 1);
}
