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

/** Every head differs, as on a connection that a CDN shares between visitors. */
const browserHead = (n) => ({ ...BROWSER, Referer: `https://shop.example.com/item/${n}` });
const randomRange = () => {
  const first = Math.floor(Math.random() * (2 ** 30 - RANGE_BYTES));
  return { Range: `bytes=${first}-${first + RANGE_BYTES - 1}` };
};

/** `atLeast` is the target for nginx's CPU per request divided by ours. `headers(n)` gives 5,000 kinds of head. */
export const WORKLOADS = {
  tiny: { title: 'One 4 KB file', files: 'tiny', atLeast: 1.25 },
  signed: { title: 'One 4 KB file, signed', files: 'signed', group: 'private', atLeast: 1.15 },
  warm: { title: '5,000 files of 16 KB', files: 'warm', atLeast: 1 },
  large: { title: 'One 1 MB file', files: 'large', atLeast: 0.75 },
  many: { title: '200,000 files of 16 KB', files: 'many', atLeast: 0.6 },
  browser: { title: '4 KB, browser-sized heads', files: 'tiny', headers: browserHead },
  connect: { title: '4 KB, a new connection each', files: 'tiny', headers: () => ({ Connection: 'close' }) },
  // Plain nginx cannot read a trunk, so it serves files of the same size.
  trunk: { title: '5,000 trunk-packed files of 16 KB', files: 'packed', nginxFiles: 'warm' },
  ranges: {
    title: 'Random 256 KB ranges of 1 GB',
    files: 'video',
    headers: randomRange,
    bodyBytes: RANGE_BYTES,
  },
  proxied: { title: '16 KB files from a peer', files: 'lagging', proxied: true },
  logged: { title: '4 KB, access log on', files: 'tiny', accessLog: true },
  nopause: { title: '4 KB, coalescing off', files: 'tiny', settings: { 'edge.coalesce': false } },
  nolane: { title: '4 KB, lane off', files: 'tiny', settings: { 'edge.fast_lane': false } },
  buffered: { title: '1 MB, no native part', files: 'large', settings: { 'edge.sendfile': false } },
};
