// The upload page's script.
import { cancelUploads } from './cancel.js';
import { byId } from './dom.js';
import { sizeOf } from './format.js';
import { ApiClient } from './api-client.js';
import { messages, translatePage } from './language.js';
import { List } from './list.js';
import { watchForFiles } from './picking.js';
import { Queue } from './queue.js';
import { Session } from './session.js';
import { StoredList } from './stored-list.js';
import { Unfinished } from './unfinished.js';

const DRAW_MS = 200;

translatePage();

const maxFileBytes = Number(document.body.dataset.maxBytes);
const session = new Session(() => {
  unfinished.load(session.owner, queue.uploads);
  queue.hold(session.token === undefined);
  stored.open();
});
const api = new ApiClient(session);
const queue = new Queue(api, maxFileBytes, drawSoon, () => stored.refreshSoon());
const list = new List(queue);
const unfinished = new Unfinished((hashes) => {
  drawSoon();
  // An equal file may have been added since, under another name.
  for (const { md5 } of queue.uploads) if (md5) hashes.delete(md5);
  void cancelUploads(api, hashes);
});
const stored = new StoredList(api, session, (deletedId) => {
  void queue.remove(queue.uploads.filter((upload) => upload.stored?.id === deletedId));
});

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

watchForFiles((files) => {
  queue.add(files);
  unfinished.given(files);
  if (!session.token) byId('token').focus();
});
byId('limit').textContent = messages.limit(sizeOf(maxFileBytes));
addEventListener('pagehide', () => unfinished.save(queue.uploads));
addEventListener('beforeunload', (event) => {
  if (queue.isBusy) event.preventDefault();
});
session.start();
