import { BlockList, isIP } from 'node:net';
import { canonicalHost } from '../util/host.js';

/** The length of `::ffff:0:0/96`, under which IPv4 addresses are written as IPv6. */
const MAPPED_BITS = 96;

/** Addresses and ranges. An IPv4 address is the same in its mapped form, and is in no other IPv6 range, not even `::/0`. */
export class AddressSet {
  // One BlockList would match IPv4 addresses against IPv6 ranges too.
  readonly #ranges = { ipv4: new BlockList(), ipv6: new BlockList() };
  readonly #hasUnix: boolean;

  /** Each is `address/bits`, or `unix`. */
  constructor(ranges: readonly string[]) {
    this.#hasUnix = ranges.includes('unix');
    for (const range of ranges.filter((text) => text !== 'unix')) {
      const [written = '', length] = range.split('/');
      const [address, bits] = [canonicalHost(written), Number(length)];
      if (isIP(written) === 4) this.#ranges.ipv4.addSubnet(written, bits);
      else if (isIP(address) === 4 && bits >= MAPPED_BITS)
        this.#ranges.ipv4.addSubnet(address, bits - MAPPED_BITS);
      else this.#ranges.ipv6.addSubnet(written, bits, 'ipv6');
    }
  }

  has(client: string): boolean {
    if (client === 'unix') return this.#hasUnix;
    const address = canonicalHost(client.replace(/%.*/, ''));
    const family = isIP(address) === 4 ? 'ipv4' : 'ipv6';
    return this.#ranges[family].check(address, family);
  }
}
