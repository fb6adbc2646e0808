// One file's row. Names and messages are other people's text, so all of it is set as text.
import { announce, copyLinks, fromTemplate, setText } from './dom.js';
import { joined, sizeOf } from './format.js';
import { messages } from './language.js';
import { badgeOf, nameElement, printable } from './names.js';
import { isUnderWay, type Queue } from './queue.js';
import { sharedLink } from './stored-file.js';
import type { State, Upload } from './upload.js';

const PICTURE = /\.(?:jpe?g|png|webp|gif)$/i;
const ACTIONS: Partial<Record<State, string>> = {
  paused: messages.resume,
  failed: messages.retry,
  done: messages.copyLink,
};

function describe(upload: Upload): string {
  const { problem, bytesSkipped } = upload;
  const size = sizeOf(upload.file.size);
  const sent = messages.partOf(sizeOf(upload.bytesSent), size);
  const resumed = bytesSkipped > 0 && messages.resumedFrom(sizeOf(bytesSkipped));
  if (problem && isUnderWay(upload)) return joined(messages.retrying(problem), sent);
  switch (upload.state) {
    case 'waiting':
      return joined(messages.waiting, size);
    case 'reading':
      return joined(messages.reading, messages.partOf(sizeOf(upload.bytesRead), size));
    case 'checking':
      return joined(messages.checking, size);
    case 'sending':
      return joined(messages.sending, sent, `${sizeOf(upload.speed.now)}/s`, resumed);
    case 'merging':
      return joined(messages.merging, size);
    case 'paused':
      return joined(messages.paused, sent);
    case 'failed':
      return messages.failed(problem);
    case 'done':
      return joined(messages.done, size, upload.isInstant ? messages.instant : resumed);
  }
}

export class Row {
  readonly element = fromTemplate('row');

  constructor(
    private readonly upload: Upload,
    queue: Queue,
  ) {
    const path = printable(upload.path);
    this.#part('.name').append(nameElement(path));
    this.#part('.preview').textContent = badgeOf(path);
    this.#part('progress').ariaLabel = path;
    this.#part('.remove').ariaLabel = messages.actionOn(messages.labels.remove, path);
    this.#part('.remove').onclick = () => void queue.remove([upload]);
    this.#part('.act').onclick = () => {
      if (upload.stored) void copyLinks([sharedLink(upload.stored)]).then(announce);
      else if (isUnderWay(upload)) queue.pause([upload]);
      else queue.resume([upload]);
    };
  }

  draw(): void {
    const { state, path, file, bytesSent, stored } = this.upload;
    const action = ACTIONS[state] ?? messages.pause;
    this.element.className = state;
    setText(this.#part('.state'), describe(this.upload));
    setText(this.#part('.act'), action);
    this.#part('.act').ariaLabel = messages.actionOn(action, printable(path));
    const hidden = state === 'done' || state === 'failed';
    Object.assign(this.#part('progress'), { max: file.size || 1, value: bytesSent, hidden });

    const link = this.#part<HTMLAnchorElement>('.name');
    if (!stored || link.href) return;
    link.href = sharedLink(stored);
    if (PICTURE.test(path)) this.#showPreview(stored.url);
  }

  /** It takes the place of the extension only once it has loaded, since the file may be no picture after all. */
  #showPreview(url: string): void {
    const { preview } = document.body.dataset;
    if (!preview) return;
    const image = Object.assign(new Image(), {
      alt: '',
      src: url + (url.includes('?') ? '&' : '?') + preview,
    });
    image.onload = () => this.#part('.preview').replaceChildren(image);
  }

  #part<Kind extends HTMLElement>(selector: string): Kind {
    return this.element.querySelector<Kind>(selector)!;
  }
}
