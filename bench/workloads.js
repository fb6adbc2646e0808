import { KB } from './store.js';

const BROWSER = {
  Connection: 'keep-alive',
  'sec-ch-ua-platform': '"Windows"',
  'User-Agent':
    'Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  'sec-ch-ua': '"Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140"',
  'sec-ch-ua-mobile': '?0',
  Accept: 'image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8',
  'Sec-Fetch-Site': 'same-site',
  'Sec-Fetch-Mode': 'no-cors',
  'Sec-Fetch-Dest': 'image',
  'Accept-Encoding': 'gzip, deflate, br, zstd',
  'Accept-Language': 'zh-CN,zh;q=0.9,en;q=0.8',
  Cookie: `session=${'c'.repeat(120)}`,
};
const RANGE_BYTES = 256 * KB;
const REQUESTS = 100_000;
const CLOSE = { Connection: 'close' };

const evenly = (files) => files;

/** The file of rank r is asked for in proportion to r^-0.8, as studies of web caches have found. */
function byPopularity(files) {
  // The inverse of that distribution's integral, which is close enough to drawing from its sum.
  const rankAt = (share) => Math.floor((1 + share * ((files.length + 1) ** 0.2 - 1)) ** 5) - 1;
  return Array.from({ length: REQUESTS }, () => files[rankAt(Math.random())]);
}

/** Every head differs, and one request in ten ends its connection. */
const fromBrowsers = (files) =>
  byPopularity(files).map((file, n) => ({
    ...file,
    headers: { ...BROWSER, Referer: `https://shop.example.com/item/${n}`, ...(n % 10 === 0 && CLOSE) },
  }));

const inRanges = ([{ id, size }]) =>
  Array.from({ length: 5000 }, () => {
    const first = Math.floor(Math.random() * (size - RANGE_BYTES));
    return { id, size: RANGE_BYTES, headers: { Range: `bytes=${first}-${first + RANGE_BYTES - 1}` } };
  });

const site = { files: 'pictures', requests: fromBrowsers };
const tail = { files: 'pictures', requests: evenly };

/** `atLeast` is the target for nginx's CPU per request divided by ours. */
export const WORKLOADS = {
  site: { ...site, atLeast: 0.9 },
  // One request at a time, so that each wakes the server, as it does on a node that is far from busy.
  light: { ...site, connections: 1 },
  tail: { ...tail, atLeast: 0.9 },
  old: { ...tail, oldKernel: true, atLeast: 0.8 },
  connect: { files: 'tiny', requests: ([file]) => [{ ...file, headers: CLOSE }], atLeast: 1 },
  warm: { files: 'warm', requests: evenly, atLeast: 0.95 },
  hot: { files: 'tiny', requests: evenly, atLeast: 1.25 },
  signed: { files: 'signed', requests: evenly, group: 'private', atLeast: 1.15 },
  large: { files: 'large', requests: evenly, atLeast: 0.85 },
  // Plain nginx cannot read a trunk, so it serves files of the same size.
  trunk: { files: 'packed', requests: evenly, nginxFiles: 'warm' },
  ranges: { files: 'video', requests: inRanges },
  peer: { files: 'lagging', requests: evenly, proxied: true, atLeast: 0.33 },
  logged: { ...site, accessLog: true },
  tls: { files: 'warm', requests: evenly, tls: true },
  handshake: { files: 'tiny', requests: ([file]) => [{ ...file, headers: CLOSE }], tls: true },
  portable: { ...site, settings: { 'edge.sendfile': false } },
};
