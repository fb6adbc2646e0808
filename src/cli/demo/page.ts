import { uncachedReply } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';

export interface DemoLink {
  readonly label: string;
  readonly path: string;
}

export function linksPage(links: readonly DemoLink[], uploadPage: string): Reply {
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>fdfs-edge demo</title>
<link rel="icon" href="data:,">
<style>
  :root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
  body { max-width: 50rem; margin: 2rem auto; padding: 0 1rem }
  li { margin: 1rem 0 }
  li a { display: block; font: 13px/1.6 ui-monospace, monospace; overflow-wrap: anywhere }
  img { max-height: 5rem; border-radius: 4px }
</style>
<h1>fdfs-edge demo</h1>
<p>These files are in a temporary store with FastDFS's own layout and ids.
You can <a href="${escapeHtml(uploadPage)}">upload your own</a>.</p>
<ul>
${links.map(item).join('\n')}
</ul>
`;
  const headers = {
    'Content-Type': 'text/html; charset=utf-8',
    'Content-Security-Policy': "default-src 'none'; img-src 'self' data:; style-src 'unsafe-inline'",
  };
  return uncachedReply(200, headers, Buffer.from(html));
}

function item({ label, path }: DemoLink): string {
  const url = escapeHtml(path);
  const preview = /\.(png|jpe?g|gif|webp)(\?token=|\?w=|$)/i.test(path) ? `<img src="${url}" alt="">` : '';
  return `<li>${escapeHtml(label)}<a href="${url}">${url}</a>${preview}</li>`;
}

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
