// One file's row. Names and messages are other people's text, so all of it is set as text.
import { byId, copyLinks, setText } from './dom.js';
import { isUnderWay, type Queue } from './queue.js';
import type { State, Upload } from './upload.js';
import { joined, sizeOf } from './words.js';

const PICTURE = /\.(?:jpe?g|png|webp|gif)$/i;
const ACTIONS: Partial<Record<State, string>> = { paused: 'Resume', failed: 'Retry', done: 'Copy link' };

function describe(upload: Upload): string {
  const { problem, bytesSkipped } = upload;
  const size = sizeOf(upload.file.size);
  const sent = `${sizeOf(upload.bytesSent)} of ${size}`;
  const resumed = bytesSkipped > 0 && `resumed from ${sizeOf(bytesSkipped)}`;
  if (problem && isUnderWay(upload)) return joined(`Trying again: ${problem}`, sent);
  switch (upload.state) {
    case 'waiting':
      return joined('Waiting', size);
    case 'reading':
      return joined('Reading', `${sizeOf(upload.bytesRead)} of ${size}`);
    case 'sending':
      return joined('Sending', sent, `${sizeOf(upload.speed.now)}/s`, resumed);
    case 'merging':
      return joined('Storing', size);
    case 'paused':
      return joined('Paused', sent);
    case 'failed':
      return `Failed: ${problem}`;
    case 'done':
      return joined('Done', size, upload.isInstant ? 'instant: the server had it already' : resumed);
  }
}

export class Row {
  readonly element = byId<HTMLTemplateElement>('row').content.firstElementChild!.cloneNode(
    true,
  ) as HTMLElement;

  constructor(
    private readonly upload: Upload,
    queue: Queue,
  ) {
    const { path } = upload;
    this.#part('.name').textContent = path;
    this.#part('.preview').textContent = /\.(\w{1,4})$/.exec(path)?.[1] ?? '';
    this.#part('progress').ariaLabel = path;
    this.#part('.remove').ariaLabel = `Remove ${path} from the list`;
    this.#part('.remove').onclick = () => queue.remove([upload]);
    this.#part('.act').onclick = () => {
      if (upload.state === 'done') void copyLinks([upload.url]);
      else if (isUnderWay(upload)) queue.pause([upload]);
      else queue.resume([upload]);
    };
  }

  draw(): void {
    const { state, path, file, bytesSent, url } = this.upload;
    const action = ACTIONS[state] ?? 'Pause';
    this.element.className = state;
    setText(this.#part('.state'), describe(this.upload));
    setText(this.#part('.act'), action);
    this.#part('.act').ariaLabel = `${action}: ${path}`;
    const hidden = state === 'done' || state === 'failed';
    Object.assign(this.#part('progress'), { max: file.size || 1, value: bytesSent, hidden });

    const link = this.#part<HTMLAnchorElement>('.name');
    if (!url || link.href) return;
    link.href = url;
    if (PICTURE.test(path)) this.#showPreview();
  }

  /** It takes the place of the extension only once it has loaded, since the file may be no picture after all. */
  #showPreview(): void {
    const { preview } = document.body.dataset;
    if (!preview) return;
    const { url } = this.upload;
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
