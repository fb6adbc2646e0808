// The upload page's script.
import { announce, byId } from './dom.js';
import { Gateway } from './gateway.js';
import { List } from './list.js';
import { watchForFiles } from './picking.js';
import { Queue } from './queue.js';
import { Session } from './session.js';
import { Unfinished } from './unfinished.js';
import { sizeOf } from './words.js';

const DRAW_MS = 200;

const maxFileBytes = Number(document.body.dataset.maxBytes);
const session = new Session(() => {
  unfinished.load(session.owner, queue.uploads);
  queue.hold(session.token === undefined);
});
const gateway = new Gateway(session);
const queue = new Queue(gateway, maxFileBytes, drawSoon);
const list = new List(queue);
const unfinished = new Unfinished(drawSoon);
const zipFolder = byId<HTMLInputElement>('zip-folder');

let drawing: number | undefined;

/** At once if the page was idle, and then at a steady pace however much is happening. */
function drawSoon(delayMs = 0): void {
  drawing ??= setTimeout(() => {
    drawing = undefined;
    list.draw();
    unfinished.save(queue.uploads);
    if (queue.isBusy) drawSoon(DRAW_MS);
  }, delayMs);
}

/** The browser saves the zip itself, from a link that needs no token, so the page never holds it. */
async function downloadZip(): Promise<void> {
  const problem = byId('zip-problem');
  problem.textContent = '';
  announce('Preparing the zip…');
  try {
    const { url } = await gateway.call<{ url: string }>('../api/zip/links', { folder: zipFolder.value });
    Object.assign(document.createElement('a'), { href: url, download: '' }).click();
    announce('The zip is being downloaded.');
  } catch (error) {
    announce('');
    if (session.token) problem.textContent = `No zip: ${(error as Error).message}.`;
  }
}

watchForFiles((files) => {
  queue.add(files);
  unfinished.given(files);
  const inFolder = files.find(({ path }) => path.includes('/'));
  if (inFolder) zipFolder.value = inFolder.path.split('/')[0]!;
  if (!session.token) byId('token').focus();
});
byId('zip').onsubmit = (event) => {
  event.preventDefault();
  void downloadZip();
};
byId('limit').textContent = `Up to ${sizeOf(maxFileBytes)} each`;
addEventListener('pagehide', () => unfinished.save(queue.uploads));
addEventListener('beforeunload', (event) => {
  if (queue.isBusy) event.preventDefault();
});
session.start();
