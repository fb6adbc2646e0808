import { en, type Messages } from './en.js';
import { zh } from './zh.js';

const preferred = navigator.languages.find((tag) => /^(?:en|zh)\b/i.test(tag)) ?? 'en';

/** In the first of the browser's languages that the page has. */
export const messages: Messages = /^zh/i.test(preferred) ? zh : en;

/** Fills in the fixed text of the page, and of its templates. */
export function translatePage(): void {
  const labels: Record<string, string> = messages.labels;
  const templates = Array.from(document.querySelectorAll('template'), ({ content }) => content);
  document.documentElement.lang = messages.locale;
  for (const root of [document, ...templates]) {
    for (const element of root.querySelectorAll<HTMLElement>('[data-text]'))
      element.textContent = labels[element.dataset.text!]!;
    for (const element of root.querySelectorAll<HTMLElement>('[data-label]'))
      element.setAttribute('aria-label', labels[element.dataset.label!]!);
  }
}
