import { messages } from './language.js';

export const byId = <Kind extends HTMLElement>(id: string): Kind => document.getElementById(id) as Kind;

export const fromTemplate = (id: string): HTMLElement =>
  document.importNode(byId<HTMLTemplateElement>(id).content.firstElementChild as HTMLElement, true);

/** A child that stays is not moved, which would take the focus from its buttons. */
export function setChildren(parent: Element, children: readonly Element[]): void {
  for (const child of Array.from(parent.children)) if (!children.includes(child)) child.remove();
  children.forEach((child, at) => {
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
  });
}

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

/** Gives what to tell the user. */
export async function copyLinks(urls: readonly string[]): Promise<string> {
  if (urls.length === 0) return '';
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
    if (!isCopied) return messages.cannotCopy;
  }
  return messages.copied(urls.length);
}
