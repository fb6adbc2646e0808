// Showing a name so that its extension is seen where it really is: at the end.

/** U+202E, for one, shows `gpj.exe` as `exe.jpg`. Line breaks could push the extension out of a dialog. */
const MISLEADING = /[\p{Bidi_Control}\p{Cc}\u2028\u2029]/gu;

export const printable = (name: string): string => name.replace(MISLEADING, '\ufffd');

/** Right-to-left letters also reorder what is around them, so each folder, the stem and the extension are isolated. */
export function nameElement(path: string): HTMLElement {
  const parts = printable(path)
    .split(/(\/|\.(?=[^./]*$))/)
    .map((textContent) => Object.assign(document.createElement('bdi'), { textContent }));
  const element = Object.assign(document.createElement('bdi'), { dir: 'ltr' });
  element.append(...parts);
  return element;
}

/** The real extension, if it is short enough to stand in for a preview. */
export const badgeOf = (name: string): string => /\.(\w{1,4})$/.exec(name)?.[1] ?? '';
