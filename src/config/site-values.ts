// Values for the settings that concern browsers and proxies.
import { isIP } from 'node:net';
import path from 'node:path';
import { canonicalHost, isHost } from '../util/host.js';
import { parseList } from './addresses.js';
import { headerName, headerValue, type ValueType } from './values.js';

/**
 * The headers that a site may not add: those that frame a message, describe one file, or have a setting of their own.
 */
const NOT_THE_SITES =
  /^(?:connection|keep-alive|transfer-encoding|upgrade|trailer|date|location|etag|last-modified|accept-ranges|cache-control|x-accel-redirect|x-content-type-options|content-(?:length|range|type|encoding|disposition))$/i;

export const responseHeader: ValueType<[name: string, value: string][]> = {
  expected: 'NAME: VALUE in ASCII, for a header that fdfs-edge does not set itself',
  parse(text, context) {
    const [, name = '', value = ''] = /^([^:]*):\s*(.*)$/.exec(text) ?? [];
    const isValid = headerName.parse(name, context) && headerValue.parse(value, context);
    return isValid && !NOT_THE_SITES.test(name) ? [[name, value]] : undefined;
  },
};

export const origins: ValueType<string[]> = {
  expected: 'a list of origins such as https://shop.example, or `*`',
  parse: (text) =>
    parseList(text, ',', (item) => {
      // These schemes, of apps' web views, have no origin in the eyes of URL.
      if (item === '*' || /^(?!https?:)[a-z-]+:\/\/[\w.-]+$/.test(item)) return item;
      const url = URL.parse(item);
      return url && isHost(canonicalHost(url.hostname)) && url.href === `${url.origin}/`
        ? url.origin
        : undefined;
    }),
};

export const referers: ValueType<string[]> = {
  expected: 'a list of HOST, `*.`HOST or none',
  parse: (text) =>
    parseList(text, ',', (item) => {
      const [, wildcard = '', name = ''] = /^(\*\.)?([^/:*]+|\[.+\])$/.exec(item) ?? [];
      // Browsers send a name in another script as punycode.
      const host = URL.parse(`http://${name}`)?.hostname;
      return host && isHost(canonicalHost(host)) ? wildcard + host.replace(/\.$/, '') : undefined;
    }),
};

export const addressRanges: ValueType<string[]> = {
  expected: 'a list of ADDRESS, ADDRESS/BITS or unix',
  parse: (text) =>
    parseList(text, ',', (item) => {
      if (item === 'unix') return item;
      const [, address = '', bits] = /^([^/%]+)(?:\/(\d+))?$/.exec(item) ?? [];
      const maxBits = { 4: 32, 6: 128 }[isIP(address)];
      return maxBits && Number(bits ?? 0) <= maxBits ? `${address}/${bits ?? maxBits}` : undefined;
    }),
};

export const charset: ValueType<string> = {
  expected: 'a charset that browsers know, such as utf-8 or gbk',
  parse(text) {
    try {
      new TextDecoder(text);
      return /^[\w-]+$/.test(text) ? text.toLowerCase() : undefined;
    } catch {
      return undefined;
    }
  },
};

export function logDestination(stream: 'stdout' | 'stderr'): ValueType<string> {
  return {
    expected: `a path, or ${stream}`,
    parse: (text, { directory }) =>
      text === stream || text === `/dev/${stream}` ? stream : path.resolve(directory, text),
  };
}
