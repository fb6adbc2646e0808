// Tells a site's own pages from nginx's stock ones, by their paths and by what is on disk.
import fs from 'node:fs';
import path from 'node:path';
import { readText } from '../config/files.js';
import { codeOf } from '../util/errors.js';
import { type Directive, inherited } from './nginx/directive.js';
import { isCatchAll, matcherOf } from './nginx/router.js';
import type { Stores } from './stores.js';

const STOCK_ROOT =
  /^(?:html|\/var\/www\/html|\/var\/lib\/nginx\/html|\/(?:usr|etc|opt)\/(?:.*\/)?(?:nginx|tengine)[^/]*\/html)\/?$/;
export const STOCK_PAGE =
  /^\/?(?:index(?:\.nginx-debian)?\.html|(?:40[4x]|50x)\.html|favicon\.ico|[\w-]*(?:logo|poweredby)\.png|icons|en-US|img)$/;
const ERROR_PAGE = /^\/(?:40[4x]|50x)\.html$/;
export const CHECK_ALIVE = '/status.html';

/** The directive by which a block serves files that are neither stored ones nor nginx's own. `prefix` is nginx's. */
export function ownPagesOf(block: Directive, stores: Stores, prefix: string): Directive | undefined {
  const page = block.name === 'location' ? matcherOf(block).text : '';
  const [base] = inherited(block, 'root', 'alias');
  const directory = base?.args[0] ?? 'html';
  if (ERROR_PAGE.test(page) && !STOCK_ROOT.test(directory)) {
    const file = path.resolve(prefix, base!.name === 'alias' ? directory : directory + page);
    return isOwnErrorPage(file) ? base : undefined;
  }
  if (page === CHECK_ALIVE || (page.includes('.') && STOCK_PAGE.test(page))) return undefined;
  if (stores.hasDirectory(directory) && (block.name === 'server' || isCatchAll(block))) return undefined;
  if (!STOCK_ROOT.test(directory)) return base;
  try {
    const names = fs.readdirSync(path.resolve(prefix, directory));
    return names.every((name) => STOCK_PAGE.test(name)) ? undefined : (base ?? block);
  } catch {
    return undefined; // nginx has nothing to send from there either.
  }
}

/** nginx's own error pages name the server, wherever they were copied to. */
function isOwnErrorPage(file: string): boolean {
  try {
    return !/nginx|openresty|tengine/i.test(readText(file));
  } catch (error) {
    return codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR';
  }
}
