import { byId, setChildren, setText, setUsable } from './dom.js';
import { explain } from './failure.js';
import type { ApiClient } from './api-client.js';
import { messages } from './language.js';
import { nameElement } from './names.js';
import type { Session } from './session.js';
import type { StoredFile } from './stored-file.js';
import { folderLink, StoredRows } from './stored-row.js';

const ROWS_PER_PAGE = 50;
/** However many uploads finish, the list is asked for no more often than this. */
const REFRESH_MS = 1000;

interface Listing {
  readonly folders: readonly string[];
  readonly files: readonly StoredFile[];
  readonly next?: string;
}

const NOTHING: Listing = { folders: [], files: [] };

/** What the owner has stored, one page of one folder at a time. The folder is in the URL's fragment. */
export class StoredList {
  readonly #factory: StoredRows;
  #rows = new Map<string, HTMLElement>();
  #folder = '';
  /** The `after` of each page from the second to the one that is shown. */
  #cursors: string[] = [];
  #next: string | undefined;
  #loading: AbortController | undefined;
  #isRefreshDue = false;

  constructor(
    private readonly api: ApiClient,
    private readonly session: Session,
    onDeleted: (id: string) => void,
  ) {
    this.#factory = new StoredRows(api, byId('stored-notice'), (id) => {
      onDeleted(id);
      void this.#load();
    });
    byId('refresh').onclick = () => void this.#load();
    byId('stored-previous').onclick = () => void this.#load(this.#cursors.slice(0, -1));
    byId('stored-next').onclick = () => {
      if (this.#next !== undefined) void this.#load([...this.#cursors, this.#next]);
    };
    addEventListener('hashchange', () => this.open());
  }

  /** Starts afresh, for another folder or token. */
  open(): void {
    this.#loading?.abort();
    this.#folder = new URLSearchParams(location.hash.slice(1)).get('folder') ?? '';
    byId('stored').hidden = this.session.token === undefined;
    byId('stored-notice').textContent = '';
    this.#keepingFocus(() => {
      this.#drawBreadcrumbs();
      this.#draw(NOTHING, []);
    });
    setText(byId('stored-state'), this.session.may('read') ? messages.loading : messages.mayNotList);
    void this.#load();
  }

  refreshSoon(): void {
    if (this.#isRefreshDue) return;
    this.#isRefreshDue = true;
    setTimeout(() => {
      this.#isRefreshDue = false;
      // A page that the user has asked for comes first.
      if (this.#loading) this.refreshSoon();
      else void this.#load();
    }, REFRESH_MS);
  }

  async #load(cursors = this.#cursors): Promise<void> {
    if (!this.session.may('read')) return;
    this.#loading?.abort();
    const { signal } = (this.#loading = new AbortController());
    const state = byId('stored-state');
    const [path, after] = [this.#folder, cursors.at(-1) ?? ''].map(encodeURIComponent);
    const url = `../api/folders?delimiter=/&limit=${ROWS_PER_PAGE}&path=${path}&after=${after}`;
    try {
      const onRetry = (why: string): void => setText(state, messages.retrying(why));
      const listing = await this.api.call<Listing>('GET', url, undefined, { signal, onRetry });
      const isEmpty = listing.folders.length + listing.files.length === 0;
      // The last file of the last page has been deleted.
      if (isEmpty && cursors.length > 0) return await this.#load(cursors.slice(0, -1));
      this.#keepingFocus(() => this.#draw(listing, cursors));
      setText(state, isEmpty ? messages.noFiles : '');
    } catch (error) {
      if (!signal.aborted) setText(state, messages.notListed(explain(error)));
    } finally {
      if (this.#loading?.signal === signal) this.#loading = undefined;
    }
  }

  #draw({ folders, files, next }: Listing, cursors: string[]): void {
    const rows = new Map<string, HTMLElement>();
    const add = (key: string, create: () => HTMLElement): unknown =>
      rows.set(key, this.#rows.get(key) ?? create());
    for (const path of folders) add(`${path}/`, () => this.#factory.folder(path));
    for (const file of files)
      add(`${file.path}\n${file.id}`, () => this.#factory.file(file, this.session.may('delete')));
    setChildren(byId('stored-rows'), [...rows.values()]);
    [this.#rows, this.#cursors, this.#next] = [rows, cursors, next];

    byId('stored-pages').hidden = cursors.length === 0 && next === undefined;
    setText(byId('stored-page'), messages.page(cursors.length + 1));
    setUsable(byId('stored-previous'), cursors.length > 0);
    setUsable(byId('stored-next'), next !== undefined);
  }

  #drawBreadcrumbs(): void {
    const names = this.#folder.split('/').filter(Boolean);
    const links = [
      folderLink('', messages.top),
      ...names.map((name, depth) => folderLink(names.slice(0, depth + 1).join('/'), nameElement(name))),
    ];
    links.at(-1)!.ariaCurrent = 'location';
    byId('breadcrumbs').replaceChildren(...links);
    byId('breadcrumbs').hidden = names.length === 0;
  }

  /** If `change` takes away the element that has the keyboard's focus, the heading gets it. */
  #keepingFocus(change: () => void): void {
    const hasFocus = (): boolean => byId('stored').contains(document.activeElement);
    const hadFocus = hasFocus();
    change();
    if (hadFocus && !hasFocus()) byId('stored-title').focus({ preventScroll: true });
  }
}
