import { byId } from './dom.js';
import { identityOf, type Picked } from './picking.js';
import { recall, remember } from './storage.js';
import type { Upload } from './upload.js';
import { filesOf, joined, sizeOf } from './words.js';

interface Note {
  readonly identity: string;
  readonly path: string;
  readonly size: number;
  readonly sent: number;
}

/** The rest of a large folder is not noted. Adding the folder again resumes it all the same. */
const MAX_NOTES = 100;
const MAX_SHOWN = 5;

/**
 * Reminds an owner of what an earlier visit left unfinished. Resuming does not depend on it: the server knows
 * an upload by its hash, which is always worked out again, so that a changed file is never taken for the old one.
 */
export class Unfinished {
  #key: string | undefined;
  #earlier: Note[] = [];
  #saved = '';

  constructor(onDismiss: () => void) {
    byId('dismiss').onclick = () => {
      this.#show([]);
      byId('pick-files').focus();
      onDismiss();
    };
  }

  load(owner: string | undefined, present: readonly Picked[]): void {
    this.#key = owner && `unfinished/${owner}`;
    this.#earlier = (this.#key && recall<Note[]>('localStorage', this.#key)) || [];
    this.#saved = JSON.stringify(this.#earlier);
    this.given(present);
  }

  given(files: readonly Picked[]): void {
    const identities = new Set(files.map(identityOf));
    this.#show(this.#earlier.filter(({ identity }) => !identities.has(identity)));
  }

  save(uploads: readonly Upload[]): void {
    const notes = uploads
      .filter(({ state, bytesSent }) => state !== 'done' && (state !== 'failed' || bytesSent > 0))
      .slice(0, MAX_NOTES)
      .map((upload) => ({
        identity: identityOf(upload),
        path: upload.path,
        size: upload.file.size,
        sent: upload.bytesSent,
      }))
      .concat(this.#earlier)
      .slice(0, MAX_NOTES);
    const text = JSON.stringify(notes);
    // An idle tab must not write over the notes of a busy one.
    if (!this.#key || text === this.#saved) return;
    this.#saved = text;
    remember('localStorage', this.#key, notes.length > 0 ? notes : undefined);
  }

  #show(notes: Note[]): void {
    this.#earlier = notes;
    const lines = notes
      .slice(0, MAX_SHOWN)
      .map(({ path, size, sent }) => joined(path, `${sizeOf(sent)} of ${sizeOf(size)} sent`));
    const rest = notes.length - lines.length;
    if (rest > 0) lines.push(`and ${notes.length === MAX_NOTES ? 'at least ' : ''}${filesOf(rest)} more`);
    const items = lines.map((textContent) => Object.assign(document.createElement('li'), { textContent }));
    byId('unfinished-list').replaceChildren(...items);
    byId('unfinished').hidden = notes.length === 0;
  }
}
