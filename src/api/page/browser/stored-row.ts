// The row of a stored file or folder, and what its buttons do.
import { copyLinks, fromTemplate, setText } from './dom.js';
import { explain, isProblem } from './failure.js';
import { sizeOf } from './format.js';
import type { ApiClient } from './api-client.js';
import { messages } from './language.js';
import { badgeOf, nameElement, printable } from './names.js';
import { sharedLink, type StoredFile } from './stored-file.js';

export const folderLink = (path: string, name: Node | string): HTMLElement => {
  const link = Object.assign(document.createElement('a'), {
    href: `#${new URLSearchParams({ folder: path })}`,
  });
  link.append(name);
  return link;
};

const lastSegment = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

/** The browser saves it from a link that needs no token, so the page never holds the bytes. */
function save(href: string): void {
  Object.assign(document.createElement('a'), { href, download: '' }).click();
}

export class StoredRows {
  constructor(
    private readonly api: ApiClient,
    private readonly notice: HTMLElement,
    private readonly onDeleted: (id: string) => void,
  ) {}

  folder(path: string): HTMLElement {
    const name = printable(lastSegment(path));
    const row = fromTemplate('stored-row');
    row.querySelector('.preview')!.classList.add('folder');
    row.querySelector('.title')!.append(folderLink(path, nameElement(name)));
    this.#addButton(row, messages.downloadZip, name, messages.notDownloaded, async () => {
      save((await this.api.call<{ url: string }>('POST', '../api/zip/links', { folder: path })).url);
      return messages.downloading(`${name}.zip`);
    });
    return row;
  }

  file(file: StoredFile, mayDelete: boolean): HTMLElement {
    const name = printable(lastSegment(file.path ?? (file.name || file.id)));
    const row = fromTemplate('stored-row');
    row.querySelector('.preview')!.textContent = badgeOf(name);
    row.querySelector('.title')!.append(nameElement(name));
    row.querySelector('.state')!.textContent = sizeOf(file.size);
    this.#addButton(row, messages.download, name, messages.notDownloaded, async () => {
      save((await this.#signedAgain(file)).downloadUrl);
      return messages.downloading(name);
    });
    this.#addButton(row, messages.copyLink, name, messages.noLink, async () =>
      copyLinks([sharedLink(await this.#signedAgain(file))]),
    );
    if (mayDelete)
      this.#addButton(row, messages.delete, name, messages.notDeleted, () => this.#delete(file, name));
    return row;
  }

  /**
   * Gets a fresh link, since the listed one may have expired. The listed name is kept: old instant uploads
   * share an id.
   */
  async #signedAgain(file: StoredFile): Promise<StoredFile> {
    const { downloadUrl } = await this.api.call<StoredFile>('GET', routeOf(file));
    const [filename] = /filename=[^&]*$/.exec(file.downloadUrl)!;
    return { ...file, downloadUrl: downloadUrl.replace(/filename=[^&]*$/, () => filename) };
  }

  async #delete(file: StoredFile, name: string): Promise<string> {
    if (!confirm(messages.confirmDelete(name))) return '';
    // Only an earlier release's ids can be shared. With `path`, a file that a later upload has replaced would stay.
    const query = file.sha256 || file.path === undefined ? '' : `?path=${encodeURIComponent(file.path)}`;
    await this.api.call('DELETE', routeOf(file) + query).catch((error: unknown) => {
      // Another tab has deleted it, or an earlier try whose answer was lost.
      if (!isProblem(error, 'gone')) throw error;
    });
    this.onDeleted(file.id);
    return messages.deleted(name);
  }

  /** `act` gives what to announce. A failure is shown in the row, where the user is looking. */
  #addButton(
    row: HTMLElement,
    label: string,
    name: string,
    describeFailure: (name: string, why: string) => string,
    act: () => Promise<string>,
  ): void {
    const button = document.createElement('button');
    const problem = row.querySelector('.problem')!;
    button.textContent = label;
    button.ariaLabel = messages.actionOn(label, name);
    button.onclick = async () => {
      if (button.ariaDisabled === 'true') return;
      button.ariaDisabled = 'true';
      problem.textContent = this.notice.textContent = '';
      try {
        setText(this.notice, await act());
      } catch (error) {
        setText(problem, describeFailure(name, explain(error)));
      }
      button.ariaDisabled = 'false';
    };
    row.querySelector('.actions')!.append(button);
  }
}

/** Slashes stay as they are, since some proxies refuse encoded ones. */
function routeOf({ id }: StoredFile): string {
  return `../api/files/${id.split('/').map(encodeURIComponent).join('/')}`;
}
