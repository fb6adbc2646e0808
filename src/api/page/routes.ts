import fs from 'node:fs';
import { createRequire } from 'node:module';
import type { ThumbnailRules } from '../../config/opt-in/thumbnails.js';
import { ExplainedRefusal, uncachedReply } from '../../http/refusal.js';
import type { Reply } from '../../http/reply.js';
import type { Call, Route } from '../route.js';
import type { Services } from '../services.js';
import { pageHtml } from './markup.js';
import { PAGE_CSS } from './style.js';

/** Files' links, and so their thumbnails, begin with `edge.api.public_url`, which may be another origin. */
const policyFor = (publicUrl: string | undefined): string =>
  [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "connect-src 'self'",
    `img-src 'self' data: ${publicUrl ? new URL(publicUrl).origin : ''}`.trim(),
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
  ].join('; ');

export function pageRoutes({ config, rules }: Services): Route[] {
  const headers = { 'Content-Security-Policy': policyFor(rules.publicUrl) };
  const reply = (type: string, body: string | Buffer): Reply =>
    uncachedReply(200, { 'Content-Type': `${type}; charset=utf-8`, ...headers }, Buffer.from(body));

  const page = reply('text/html', pageHtml(rules, previewQuery(config.thumbnails)));
  const assets = new Map([['style.css', reply('text/css', PAGE_CSS)]]);
  for (const [name, file] of scripts()) assets.set(name, reply('text/javascript', fs.readFileSync(file)));

  const asset = ({ params }: Call): Reply => {
    const found = assets.get(params.name!);
    if (!found) throw new ExplainedRefusal('not_ours', 'the upload page has no such file');
    return found;
  };
  const get = (path: string, answer: (call: Call) => Reply): Route => ({
    method: 'GET',
    path,
    scope: 'none',
    handle: (call) => Promise.resolve(call).then(answer),
  });
  return [
    // The page's URLs are relative to the slash. A browser keeps the fragment across a redirect.
    get('/upload', () => uncachedReply(308, { Location: 'upload/' })),
    get('/upload/', () => page),
    get('/upload/assets/{name}', asset),
  ];
}

function scripts(): [name: string, file: URL | string][] {
  const directory = new URL('browser/', import.meta.url);
  const spark = createRequire(import.meta.url).resolve('spark-md5/spark-md5.min.js');
  const own = fs.readdirSync(directory).map((name): [string, URL] => [name, new URL(name, directory)]);
  return [...own, ['spark-md5.js', spark]];
}

/** Asks for the smallest size that is listed, or else a small one. Empty if thumbnails are off. */
function previewQuery(rules: ThumbnailRules | undefined): string {
  const boxes = rules?.sizes.map((size) => size.split('x').map(Number)) ?? [];
  const [smallest] = boxes.sort((a, b) => Math.max(...a) - Math.max(...b));
  if (smallest) return `w=${smallest[0]}&h=${smallest[1]}`;
  const side = Math.min(rules?.maxSide ?? 0, 160);
  return side > 0 ? `w=${side}&h=${side}` : '';
}
