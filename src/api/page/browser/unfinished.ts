import { byId } from './dom.js';
import { sizeOf } from './format.js';
import { messages } from './language.js';
import { nameElement } from './names.js';
import { identityOf, type Picked } from './picking.js';
import { loadItem, saveItem } from './storage.js';
import type { Upload } from './upload.js';

interface UnfinishedFile {
  readonly identity: string;
  readonly path: string;
  readonly size: number;
  readonly sent: number;
  /** For cancelling. Absent if the file was never read, or an earlier release wrote the record. */
  readonly md5?: string;
}

/** The rest of a large folder is not recorded. Adding the folder again resumes it all the same. */
const MAX_RECORDS = 100;
const MAX_SHOWN = 5;

/**
 * Reminds an owner of what an earlier visit left unfinished. Resuming does not depend on it: the server knows
 * an upload by its hash, which is always worked out again, so that a changed file is never taken for the old one.
 */
export class Unfinished {
  #key: string | undefined;
  #earlier: UnfinishedFile[] = [];
  #saved = '';

  constructor(onDiscard: (hashes: Set<string>) => void) {
    byId('discard').onclick = () => {
      const hashes = new Set(this.#earlier.flatMap(({ md5 }) => md5 ?? []));
      this.#show([]);
      byId('pick-files').focus();
      onDiscard(hashes);
    };
  }

  load(owner: string | undefined, present: readonly Picked[]): void {
    this.#key = owner && `unfinished/${owner}`;
    this.#earlier = (this.#key && loadItem<UnfinishedFile[]>('localStorage', this.#key)) || [];
    this.#saved = JSON.stringify(this.#earlier);
    this.given(present);
  }

  given(files: readonly Picked[]): void {
    const identities = new Set(files.map(identityOf));
    this.#show(this.#earlier.filter(({ identity }) => !identities.has(identity)));
  }

  save(uploads: readonly Upload[]): void {
    const records = uploads
      .filter(({ state, bytesSent }) => state !== 'done' && (state !== 'failed' || bytesSent > 0))
      .slice(0, MAX_RECORDS)
      .map((upload): UnfinishedFile => ({
        identity: identityOf(upload),
        path: upload.path,
        size: upload.file.size,
        sent: upload.bytesSent,
        md5: upload.md5,
      }))
      .concat(this.#earlier)
      .slice(0, MAX_RECORDS);
    const text = JSON.stringify(records);
    // An idle tab must not write over the records of a busy one.
    if (!this.#key || text === this.#saved) return;
    this.#saved = text;
    saveItem('localStorage', this.#key, records.length > 0 ? records : undefined);
  }

  #show(records: UnfinishedFile[]): void {
    this.#earlier = records;
    const item = (...content: (Node | string)[]): HTMLElement => {
      const element = document.createElement('li');
      element.append(...content);
      return element;
    };
    const items = records
      .slice(0, MAX_SHOWN)
      .map(({ path, size, sent }) =>
        item(nameElement(path), ` · ${messages.sentOf(sizeOf(sent), sizeOf(size))}`),
      );
    const rest = records.length - items.length;
    if (rest > 0) items.push(item(messages.more(rest, records.length === MAX_RECORDS)));
    byId('unfinished-list').replaceChildren(...items);
    byId('unfinished').hidden = records.length === 0;
  }
}
