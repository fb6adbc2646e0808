// npm run bench:thumbnails -- [SCENARIO...] [--photo FILE] [--image-filter MODULE] [--dir DIR]
import fs from 'node:fs';
import sharp from 'sharp';
import { prepareLoad } from './load.js';
import { setUp } from './options.js';
import { startEdge, startNginx } from './servers.js';
import { median, spread } from './statistics.js';

const ROUNDS = 5;
const RESIZES_PER_ROUND = 16;
const BURST_CLIENTS = 16;
const SETTINGS = { 'edge.thumbnail.sizes': '320x320' };

const thumbnailOf = (id) => id.replace('.jpg', '_320x320.jpg');
const figure = (numbers, digits) => `${median(numbers).toFixed(digits)} ${spread(numbers)}`;

/** Soft shapes under grain, which gives the 3 to 4 MB of a phone's photo. Decoding time follows the bytes. */
async function twelveMegapixels() {
  const noise = (width, height, sigma) =>
    sharp({ create: { width, height, channels: 3, noise: { type: 'gaussian', mean: 128, sigma } } });
  const grain = await noise(4000, 3000, 6).raw().toBuffer();
  return sharp(await noise(80, 60, 50).png().toBuffer())
    .resize(4000, 3000)
    .composite([{ input: grain, raw: { width: 4000, height: 3000, channels: 3 }, blend: 'hard-light' }])
    .jpeg({ quality: 92 })
    .toBuffer();
}

async function resizeOnce(server, id) {
  const response = await fetch(`${server.url}/${thumbnailOf(id)}`);
  const bytes = Buffer.from(await response.arrayBuffer());
  if (response.status !== 200) throw new Error(`${server.name} answered ${response.status}`);
  const { width, height } = await sharp(bytes).metadata();
  if (Math.max(width, height) !== 320) throw new Error(`${server.name} sent ${width}x${height}`);
  return bytes;
}

async function withBoth(body) {
  if (!fs.existsSync(values['image-filter']))
    throw new Error("--image-filter must name nginx's image_filter module");
  const servers = [
    await startEdge(store, { settings: SETTINGS }),
    await startNginx(store, { imageFilter: values['image-filter'] }),
  ];
  await body(servers);
  await Promise.all(servers.map((server) => server.stop()));
}

const SCENARIOS = {
  /** Every id is new, so nothing comes from a cache. */
  uncached: () =>
    withBoth(async (servers) => {
      const rates = servers.map(() => []);
      for (let round = -1; round < ROUNDS; round++) {
        for (const [index, server] of servers.entries()) {
          const ids = store.copiesOf(photo, RESIZES_PER_ROUND);
          const before = server.cpuSeconds();
          for (const id of ids) await resizeOnce(server, id);
          if (round >= 0) rates[index].push(ids.length / (server.cpuSeconds() - before));
        }
      }
      servers.forEach((server, index) =>
        console.log(`${server.name}: ${figure(rates[index], 1)} resizes per CPU second`),
      );
      console.log(`ratio ${(median(rates[0]) / median(rates[1])).toFixed(1)}`);
    }),

  /** One client asks for a 4 KB file without pause, on the one core that also resizes. */
  burst: () =>
    withBoth(async (servers) => {
      for (const server of servers) {
        const load = await prepareLoad(server, store, store.files('tiny'));
        await load(4, 1);
        const quiet = await load(5, 1);
        const photos = store.copiesOf(photo, 1000);
        let [isOn, resized] = [true, 0];
        const clients = Array.from({ length: BURST_CLIENTS }, async () => {
          for (; isOn; resized++) await resizeOnce(server, photos.pop());
        });
        const [busy, during] = [await load(15, 1), resized];
        isOn = false;
        await Promise.all(clients);
        const latency = ({ p50Ms, p99Ms }) => `p50 ${p50Ms.toFixed(2)} ms, p99 ${p99Ms.toFixed(2)} ms`;
        console.log(
          `${server.name}: quiet ${latency(quiet)}; beside ${during} resizes ${latency(busy)}; peak RSS ${server.peakRssMb().toFixed(0)} MB`,
        );
      }
    }),

  /** Beside a stored file of the very same bytes. */
  async cached() {
    const edge = await startEdge(store, { settings: SETTINGS });
    const [id] = store.copiesOf(photo, 1);
    const bytes = await resizeOnce(edge, id);
    const targets = {
      'a stored file': store.copiesOf(bytes, 1)[0],
      'NAME_320x320.jpg': thumbnailOf(id),
      '?w=320&h=320': `${id}?w=320&h=320`,
    };
    const costs = Object.keys(targets).map(() => []);
    for (let round = -2; round < ROUNDS; round++) {
      for (const [index, target] of Object.values(targets).entries()) {
        const { cpuMicroseconds } = await (
          await prepareLoad(edge, store, [{ id: target, size: bytes.length }])
        )(2);
        if (round >= 0) costs[index].push(cpuMicroseconds);
      }
    }
    Object.keys(targets).forEach((title, index) =>
      console.log(`${title}: ${figure(costs[index], 1)} µs of CPU for ${bytes.length} bytes`),
    );
    await edge.stop();
  },
};

const { values, chosen, store } = setUp(SCENARIOS, {
  photo: { type: 'string' },
  'image-filter': { type: 'string', default: '/usr/lib/nginx/modules/ngx_http_image_filter_module.so' },
});
const photo = values.photo ? fs.readFileSync(values.photo) : await twelveMegapixels();
console.log(`The photo has ${(photo.length / 2 ** 20).toFixed(1)} MB.`);
for (const name of chosen) {
  console.log(`\n${name}`);
  await SCENARIOS[name]();
}
