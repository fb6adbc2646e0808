import { announce, byId } from './dom.js';
import { messages } from './language.js';
import { printable } from './names.js';

export interface Picked {
  readonly file: File;
  /** The file's name, after its folders if it came in one. */
  readonly path: string;
}

export const identityOf = ({ file, path }: Picked): string => `${file.size}/${file.lastModified}/${path}`;

/** The files of a dropped entry, at any depth. What cannot be read is named in `unreadable`. */
async function walk(entry: FileSystemEntry, found: Picked[], unreadable: string[]): Promise<void> {
  const path = entry.fullPath.slice(1);
  try {
    if (entry.isFile) {
      const file = await new Promise<File>((...settle) => (entry as FileSystemFileEntry).file(...settle));
      found.push({ file, path });
      return;
    }
    const reader = (entry as FileSystemDirectoryEntry).createReader();
    // Each call gives only the next hundred or so.
    for (;;) {
      const batch = await new Promise<FileSystemEntry[]>((...settle) => reader.readEntries(...settle));
      if (batch.length === 0) return;
      await Promise.all(batch.map((child) => walk(child, found, unreadable)));
    }
  } catch {
    unreadable.push(path);
  }
}

async function filesIn({ items }: DataTransfer): Promise<Picked[]> {
  const found: Picked[] = [];
  const unreadable: string[] = [];
  announce(messages.scanning);
  // The items are gone after the first wait.
  const walks = Array.from(items, async (item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    if (entry) await walk(entry, found, unreadable);
    else if (file) found.push({ file, path: file.name });
  });
  await Promise.all(walks);
  if (unreadable.length > 0) announce(messages.skipped(unreadable.length, printable(unreadable[0]!)));
  else announce(found.length > 0 ? '' : messages.nothingDropped);
  return found;
}

export function watchForFiles(onPicked: (files: Picked[]) => void): void {
  const give = (files: Picked[]): void => onPicked(files.sort((a, b) => (a.path < b.path ? -1 : 1)));
  for (const kind of ['files', 'folder']) {
    const input = byId<HTMLInputElement>(kind);
    byId(`pick-${kind}`).onclick = () => input.click();
    input.onchange = () => {
      announce('');
      give(Array.from(input.files ?? [], (file) => ({ file, path: file.webkitRelativePath || file.name })));
      // Otherwise choosing the same file again would fire no change event.
      input.value = '';
    };
  }

  // The whole page takes a drop, since one that missed would open the file in the page's place.
  for (const type of ['dragover', 'dragleave', 'drop'] as const) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes('Files')) return;
      event.preventDefault();
      document.body.classList.toggle('dragging', type === 'dragover');
      if (type === 'drop') void filesIn(event.dataTransfer).then(give);
    });
  }
}
