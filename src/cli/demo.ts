import { createSecretKey, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { Command } from 'commander';
import { signLink } from '../access/links.js';
import type { Pages } from '../edge/edge.js';
import type { Server } from '../server/server.js';
import { codeOf, messageOf } from '../util/errors.js';
import { linksPage, type DemoLink } from './demo/page.js';
import { gradientPng, numberedLines, risingTone } from './demo/samples.js';
import { createDemoStore, type DemoStore } from './demo/store.js';
import { printable } from './output.js';
import { stopRequested } from './signals.js';
import { UsageError } from './usage.js';

const USUAL_ADDRESS = '127.0.0.1:8888';
const ANY_FREE_PORT = '127.0.0.1:0';
const LIFETIME_SECONDS = 86_400;

export function demoCommand(): Command {
  return new Command('demo')
    .description('serve samples, thumbnails and an upload page from a temporary store; needs no FastDFS')
    .argument('[files...]', 'files of your own to add to the store')
    .option('--listen <address>', `HOST:PORT (default: ${USUAL_ADDRESS}, or a free port if that is taken)`)
    .action(demo);
}

async function demo(files: string[], { listen }: { listen?: string }): Promise<void> {
  // Closing the terminal must clean up too, since the store holds copies of the user's files.
  const stopping = Promise.race([stopRequested(), once(process, 'SIGHUP')]);
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'fdfs-edge-demo-'));
  process.once('exit', () => fs.rmSync(directory, { recursive: true, force: true }));

  const [secret, apiSecret] = [randomBytes(16).toString('hex'), randomBytes(32).toString('hex')];
  const open = await createDemoStore('group1', path.join(directory, 'group1'));
  const guarded = await createDemoStore('private', path.join(directory, 'private'));
  const configFile = path.join(directory, 'mod_fastdfs.conf');
  fs.writeFileSync(configFile, configuration(open, guarded, secret, apiSecret));
  const links = await fill(open, guarded, secret, files);

  const { signApiToken } = await import('../api/tokens.js');
  const token = signApiToken(
    'demo',
    'upload read delete',
    LIFETIME_SECONDS,
    createSecretKey(Buffer.from(apiSecret)),
  );
  const uploadPage = `/upload/#token=${token}`;

  // Whoever can reach the links page could upload with its token, so it has one only on loopback.
  const isPrivate = (address: string): boolean => /^(?:127[\d.]+|localhost|\[::1\]):\d+$/.test(address);
  const pagesAt = (address: string): Pages =>
    new Map([['', () => linksPage(links, isPrivate(address) ? uploadPage : '/upload/')]]);
  const { serveInProcess } = await import('../server/in-process.js');
  const start = (address: string): Promise<Server> =>
    serveInProcess({ configFile, settings: { 'edge.listen': address } }, pagesAt(address));
  const server = await start(onLoopbackIfBare(listen ?? USUAL_ADDRESS)).catch((error: unknown) => {
    if (listen !== undefined || codeOf(error) !== 'LISTEN_FAILED') throw error;
    return start(ANY_FREE_PORT);
  });

  for (const link of links) console.log(`${printable(link.label)}\n  ${server.url}${link.path}`);
  console.log(`\nAll of these on one page: ${server.url}/`);
  console.log(`Upload files of your own: ${server.url}${uploadPage}`);
  console.log(`Status page and metrics:  ${server.adminUrl}/`);
  console.log(`The store and its mod_fastdfs.conf are in ${directory} until you press Ctrl-C.`);
  await stopping;
  await server.close(0);
}

function onLoopbackIfBare(address: string): string {
  return address.replace(/^:?(\d+)$/, '127.0.0.1:$1');
}

async function fill(
  open: DemoStore,
  guarded: DemoStore,
  secret: string,
  files: string[],
): Promise<DemoLink[]> {
  const picture = await open.add([gradientPng([20, 90, 200], [90, 220, 190], 960, 540)], 'png');
  const secretPicture = await guarded.add([gradientPng([200, 40, 90], [250, 190, 60])], 'png');
  const links = [
    { label: 'A picture', path: `/${picture}` },
    {
      label: 'A signed link to a protected group (403 without its token)',
      path: signLink(secretPicture, { secret }),
    },
    {
      label: 'The picture as a download',
      path: `/${picture}?filename=${encodeURIComponent('示例 sample.png')}`,
    },
    { label: 'A sound that seeks by ranges', path: `/${await open.add([risingTone()], 'wav')}` },
    { label: 'Text packed in a trunk file', path: `/${open.pack(numberedLines(40), 'txt')}` },
    { label: 'A thumbnail of the picture', path: `/${picture.replace('.png', '_320x320.png')}` },
    { label: 'A square one, as WebP', path: `/${picture}?w=160&h=160&fit=cover&format=webp` },
  ];
  for (const file of files) {
    const extension = /\.([\w-]{1,6})$/.exec(file)?.[1] ?? '';
    const id = await open.add(contentOf(file), extension).catch((error: unknown) => {
      throw new UsageError(`cannot add ${file}: ${messageOf(error)}`);
    });
    links.push({ label: path.basename(file), path: `/${id}` });
  }
  return links;
}

/** Opens it only when it is read, so that a failure has somewhere to go. */
async function* contentOf(file: string): AsyncIterable<Buffer> {
  yield* fs.createReadStream(file);
}

function configuration(open: DemoStore, guarded: DemoStore, secret: string, apiSecret: string): string {
  return `url_have_group_name = true
group_count = 2
edge.daemon_host = none
edge.thumbnail.sizes = 160x160, 320x320
edge.api.jwt_secret = ${apiSecret}
edge.api.backend = local
edge.admin_listen = ${ANY_FREE_PORT}

[group1]
group_name = ${open.group}
store_path0 = ${open.storePath}

[group2]
group_name = ${guarded.group}
store_path0 = ${guarded.storePath}
http.anti_steal.check_token = true
http.anti_steal.secret_key = ${secret}
http.anti_steal.token_ttl = ${LIFETIME_SECONDS}
`;
}
