// Rewrites the tables of docs/configuration.md from the built table of settings. Run `npm run build` first.
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import * as prettier from 'prettier';
import { TOPICS } from '../dist/config/table.js';

export const PAGE = fileURLToPath(new URL('../docs/configuration.md', import.meta.url));

const GENERATED = /(<!-- settings: (\w+) -->).*?(<!-- end -->)/gs;
const PER_GROUP = { own: 'Per group.', inherits: 'A group may have its own.' };

const code = (text) => `\`${text}\``;

function row([key, setting]) {
  const notes = [
    setting.meaning,
    PER_GROUP[setting.perGroup],
    setting.zeroIsDefault && '0 means the default.',
    setting.alias && `Also read from ${code(setting.alias)}.`,
    setting.flag && `Flag: ${code(setting.flag)}.`,
  ];
  const fallback = setting.default === undefined ? (setting.otherwise ?? 'none') : code(setting.default);
  return `| ${code(key)} | ${fallback} | ${setting.type.expected} | ${notes.filter(Boolean).join(' ')} |`;
}

function table(topic) {
  const rows = Object.entries(TOPICS[topic]).map(row);
  return ['| Key | Default | Value | Meaning |', '|-|-|-|-|', ...rows].join('\n');
}

/** The page as it should be: its prose as it is, and its tables made afresh. */
export async function renderReference() {
  const page = fs
    .readFileSync(PAGE, 'utf8')
    .replace(GENERATED, (_, start, topic, end) => [start, table(topic), end].join('\n\n'));
  return prettier.format(page, { ...(await prettier.resolveConfig(PAGE)), filepath: PAGE });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) fs.writeFileSync(PAGE, await renderReference());
