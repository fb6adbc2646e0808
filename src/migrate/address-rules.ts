// nginx obeys the first `allow` or `deny` that matches. In fdfs-edge a denial wins whatever the order,
// so each denied range loses the parts that an earlier rule allows.
import { isIP } from 'node:net';

export interface AddressRule {
  readonly allows: boolean;
  /** An address, a CIDR range, `unix:` or `all`. */
  readonly clients: string;
}

export interface AddressLists {
  /** Absent when all who are not denied are served. */
  readonly allow?: readonly string[];
  readonly deny: readonly string[];
}

/** `width` is the length of an address in bits. 0 stands for a Unix socket. */
interface Range {
  readonly width: 0 | 32 | 128;
  readonly start: bigint;
  readonly bits: number;
}

export const EVERYONE = ['0.0.0.0/0', '::/0', 'unix'];
const IPV4_MAPPED: Range = { width: 128, start: 0xffffn << 32n, bits: 96 };

/** Undefined if a rule cannot be understood, or would not mean the same. */
export function toAddressLists(rules: readonly AddressRule[]): AddressLists | undefined {
  const allowed: Range[] = [];
  const denied: Range[] = [];
  const lists = (isClosed: boolean): AddressLists => {
    if (isClosed && allowed.length === 0) return { deny: EVERYONE };
    return { allow: isClosed ? allowed.map(format) : undefined, deny: denied.map(format) };
  };

  for (const { allows, clients } of rules) {
    if (clients === 'all') return lists(!allows);
    const range = parseRange(clients);
    // Node matches IPv4 clients against such a range, and nginx does not.
    if (!range || contains(range, IPV4_MAPPED) || contains(IPV4_MAPPED, range)) return undefined;
    if (allows) allowed.push(range);
    else denied.push(...allowed.reduce((rest, hole) => rest.flatMap((part) => without(part, hole)), [range]));
  }
  return lists(false);
}

function contains(outer: Range, inner: Range): boolean {
  const shift = BigInt(outer.width - outer.bits);
  return (
    outer.width === inner.width && outer.bits <= inner.bits && outer.start >> shift === inner.start >> shift
  );
}

/** Subtracts `hole` from `range`. CIDR ranges never overlap in part, so halving `range` repeatedly is enough. */
function without(range: Range, hole: Range): Range[] {
  if (contains(hole, range)) return [];
  if (!contains(range, hole)) return [range];
  const bits = range.bits + 1;
  const starts = [range.start, range.start + (1n << BigInt(range.width - bits))];
  return starts.flatMap((start) => without({ ...range, start, bits }, hole));
}

function parseRange(text: string): Range | undefined {
  if (text === 'unix:') return { width: 0, start: 0n, bits: 0 };
  const [, address = '', length] = /^([^/%]+)(?:\/(\d+))?$/.exec(text) ?? [];
  const width = ({ 4: 32, 6: 128 } as const)[isIP(address)];
  const bits = Number(length ?? width);
  if (!width || bits > width) return undefined;
  // nginx clears the host bits too.
  const shift = BigInt(width - bits);
  return { width, bits, start: ((width === 32 ? ipv4Value(address) : ipv6Value(address)) >> shift) << shift };
}

function ipv4Value(address: string): bigint {
  return address.split('.').reduce((value, part) => (value << 8n) | BigInt(part), 0n);
}

function ipv6Value(address: string): bigint {
  const [head = [], tail = []] = canonicalIpv6(address)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return groups.reduce((value, group) => (value << 16n) | BigInt(`0x${group}`), 0n);
}

/** Shortened, and with no dotted part. */
function canonicalIpv6(address: string): string {
  return new URL(`http://[${address}]`).hostname.slice(1, -1);
}

function format({ width, start, bits }: Range): string {
  if (width === 0) return 'unix';
  const hex = start.toString(16).padStart(width / 4, '0');
  const address =
    width === 32 ? Buffer.from(hex, 'hex').join('.') : canonicalIpv6(hex.match(/.{4}/g)!.join(':'));
  return bits === width ? address : `${address}/${bits}`;
}
