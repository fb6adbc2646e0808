export const byId = <Kind extends HTMLElement>(id: string): Kind => document.getElementById(id) as Kind;

/** Leaves unchanged text alone, so that it can be selected, and is not read aloud again. */
export function setText(element: Element, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

/** Unlike `disabled`, this lets a button keep the keyboard's focus. Pressing it must then do no harm. */
export function setUsable(button: HTMLElement, isUsable: boolean): void {
  button.setAttribute('aria-disabled', String(!isUsable));
}

export function announce(text: string): void {
  byId('notice').textContent = text;
}

export async function copyLinks(urls: readonly string[]): Promise<void> {
  if (urls.length === 0) return;
  const text = urls.join('\n');
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // A page served by plain HTTP has no navigator.clipboard.
    const supply = (event: ClipboardEvent): void => {
      event.preventDefault();
      event.clipboardData?.setData('text/plain', text);
    };
    document.addEventListener('copy', supply);
    const isCopied = document.execCommand('copy');
    document.removeEventListener('copy', supply);
    if (!isCopied) return announce('The browser does not allow copying. Use the menu of the link instead.');
  }
  announce(urls.length === 1 ? 'Link copied.' : `${urls.length} links copied.`);
}
